"""The `lidar-perception` command."""
