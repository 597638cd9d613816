import re

from gpuqa.encoders import ENCODERS, Encoder


def listed_encoders(cli):
    """The names under each of the three headings."""
    sections = cli("list").out.split("\n\n")
    table, hardware, others = (
        next(each for each in sections if each.startswith(title)).splitlines()[1:]
        for title in ("encoder\n", "hardware encoders", "other encoders")
    )
    return [row.split()[0] for row in table], *(
        re.findall(r"[\w-]+", " ".join(each)) for each in (hardware, others)
    )


def test_the_common_encoders_come_first_and_none_is_lost(cli):
    common, hardware, others = listed_encoders(cli)
    assert common[:3] == ["libx264", "libx265", "libsvtav1"]
    assert "h264_nvenc" in hardware and "a64multi" in others
    assert sorted(common + hardware + others) == sorted(encoder.name for encoder in ENCODERS)


def test_a_plug_in_is_not_buried_among_the_rare_encoders(cli, monkeypatch):
    class Mine(Encoder):
        name, version, encode = "mine", None, None

    monkeypatch.setitem(ENCODERS._items, "mine", Mine())
    assert listed_encoders(cli)[0][-1] == "mine"
