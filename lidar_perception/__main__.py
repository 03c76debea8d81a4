"""The command line, as `python -m lidar_perception`."""

from lidar_perception.cli.app import main

if __name__ == "__main__":
    main()
