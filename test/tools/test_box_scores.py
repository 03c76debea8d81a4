import numpy as np

from lidar_perception import Label


def test_a_lorry_that_is_called_a_car_is_still_a_vehicle(load, table):
    found = [Label.SMALL_VEHICLE] * 3 + [Label.ROAD, Label.TWO_WHEELER]
    true = [Label.SMALL_VEHICLE, Label.LARGE_VEHICLE, 0, Label.SMALL_VEHICLE, Label.RIDER]
    load("box-scores").print_table(np.array(found), np.array(true))
    rows = table()
    assert rows["Small vehicle"] == ["2", "25.0", "50.0", "33.3"]
    assert rows["Large vehicle"] == ["1", "0.0", "0.0", "-"]
    assert rows["Any vehicle"] == ["3", "50.0", "66.7", "66.7"]
    assert rows["Rider"] == ["1", "100.0", "100.0", "100.0"]
