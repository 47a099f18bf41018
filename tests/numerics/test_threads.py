import threading
from concurrent.futures import ThreadPoolExecutor

import torch

from gpovs.numerics.threads import map_tiles, tiles_only


def test_tiles_cover_every_row_once_and_in_order(two_threads):
    tiles = map_tiles(lambda tile: range(23)[tile], 23, 5)
    assert [row for tile in tiles for row in tile] == list(range(23))


def test_tiles_run_serial_torch_and_leave_the_users_setting(two_threads):
    assert set(map_tiles(lambda _: torch.get_num_threads(), 8, 1)) == {1}
    assert torch.get_num_threads() == 2
    with ThreadPoolExecutor(1) as later:
        assert later.submit(torch.get_num_threads).result() == 2


def test_one_torch_thread_means_no_other_thread():
    assert set(map_tiles(lambda _: threading.get_ident(), 8, 1)) == {threading.get_ident()}


def test_within_tiles_only_torch_is_serial_and_tiles_keep_their_threads(two_threads):
    with tiles_only(), tiles_only():
        assert threading.get_ident() not in map_tiles(lambda _: threading.get_ident(), 8, 1)
        assert torch.get_num_threads() == 1
    assert torch.get_num_threads() == 2
