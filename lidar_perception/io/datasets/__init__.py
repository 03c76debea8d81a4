"""Public data sets, read as they are downloaded: nuScenes, and KITTI's raw drives and object benchmark."""
