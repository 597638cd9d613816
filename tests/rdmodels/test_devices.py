import numpy as np
import pytest
import torch
from torch._subclasses.fake_tensor import FakeTensorMode

from gpuqa.rdmodels.clip import picture_table
from gpuqa.rdmodels.mpeg2 import measure
from gpuqa.rdmodels.mpeg2.blocks import pad_to_macroblocks, to_planes
from gpuqa.rdmodels.mpeg2.picture import PreparedFrame


@pytest.mark.parametrize("intra", [True, False])
def test_the_macroblock_data_stays_on_a_pretend_gpu(intra):
    with FakeTensorMode():
        shapes = [(30, 41), (15, 21), (15, 21)]
        frame = pad_to_macroblocks(
            tuple(torch.empty(shape, dtype=torch.uint8, device="cuda:0") for shape in shapes)
        )
        picture = PreparedFrame.prepare(frame, None if intra else frame, 7)
        results = [measure.variances(picture), measure.distortions(picture), *measure.bits_and_rho(picture)]
        results += to_planes(picture.code(torch.ones(6, device="cuda:0"))[1], picture.columns)
    assert [tuple(each.shape) for each in results] == [(6,), *[(6, 31)] * 3, (32, 48), (16, 24), (16, 24)]
    assert {each.device.type for each in results} == {"cuda"}


def assert_same_data(first, second):
    for name in ("variance", "bits", "distortion", "rho"):
        np.testing.assert_allclose(getattr(first, name), getattr(second, name), rtol=1e-12)


@pytest.mark.parametrize("intra", [True, False])
def test_the_size_of_a_band_changes_nothing(football, monkeypatch, intra):
    picture = PreparedFrame.prepare(football[1], None if intra else football[0], 15)
    whole = picture_table(picture, 0)
    monkeypatch.setattr(measure, "_bands", lambda picture: picture.bands(20))
    assert_same_data(picture_table(picture, 0), whole)


@pytest.mark.gpu
@pytest.mark.parametrize("intra", [True, False])
def test_a_gpu_gives_the_same_data(football, intra):
    def table(device):
        reference, frame = (tuple(plane.to(device) for plane in planes) for planes in football[:2])
        return picture_table(PreparedFrame.prepare(frame, None if intra else reference, 15), 0)

    assert_same_data(table("cuda"), table("cpu"))
