"""The files of which a bag is made, in each container, whole or cut off."""
