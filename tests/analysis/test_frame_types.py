from gpuqa.analysis.frame_types import count_types


def test_frames_count_for_the_latest_noise_frame_only():
    (counts,) = count_types(["IPIBPIPBBPPPP"], noise_frames=[2, 5]).tolist()

    assert counts[0] == [3, 7, 3]
    assert counts[1:] == [[2, 0, 0], [0, 1, 1], [0, 1, 1], [0, 0, 1], [0, 1, 0], [0, 1, 0]]


def test_offsets_past_the_end_count_nothing():
    counts = count_types(["IPP", "IPI"], noise_frames=[2])

    assert counts[:, 1].tolist() == [[0, 1, 0], [1, 0, 0]]
    assert counts[:, 2:].sum() == 0
