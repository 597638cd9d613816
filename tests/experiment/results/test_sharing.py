"""A run's report and tables can be mailed. Every secret and host here is made up."""

import json
import tomllib

import pytest

from gpuqa.experiment.results import analyse_stored, side_by_side, write_tables
from gpuqa.experiment.results.experiment_text import toml_text
from gpuqa.experiment.results.masking import Masker
from gpuqa.experiment.run_info import CodecInfo
from gpuqa.report.run import write_run_report

TEXT = """# The password is HUSH-0.
sequences = [{ path = "clips/a.y4m" }]  # HUSH-1
[codecs."ref #1"]
command = ["env", "LICENSE_KEY=HUSH-2", "/home/maria/my tools/enc", "--token", "HUSH-3", "--keyint", "250"]
options = { api_key = "HUSH-4", pin = 918273, log = "/home/maria/trial/logs/a.txt" }

# Run with: --set=codecs.new.options.password=HUSH-5 --set=seed=7
"""


@pytest.fixture
def private_run(simulate):
    def call(host="render7.corp.example", **keys):
        def edit(points):
            points["machine"] = f"{host} (Xeon)"
            points.loc[1, "note"] = "read from https://bob:HUSH-6@cdn.example/a.mp4?sig=HUSH-7&part=2"
            simulate.fail(points, "codec == 'new' and target_kbps == 100")
            points.loc[points.status == "failed", "error"] = (
                "/home/maria/my tools/enc: HUSH-2 and HUSH-5 fail on render7 (/home/maria/trial/out/x)"
            )

        codec = tomllib.loads(TEXT)["codecs"]["ref #1"]
        options = {name: str(value) for name, value in codec["options"].items()}
        return simulate(
            [simulate.codec("ref"), simulate.codec("new", 0.8)],
            sequences={"a": {"path": "/home/maria/trial/clips/a.y4m"}},
            edit=edit,
            config_text=TEXT,
            codec_info=[
                CodecInfo("ref", version="1.2, serial: HUSH-8", command=codec["command"], options=options)
            ],
            machines={f"{host} (Xeon)": {"name": f"{host} (Xeon)", "host": host, "cpu": "Xeon"}},
            notes=["the worker at node12 lacks /opt/maria/lut.cube"],
            **keys,
        )

    return call


def test_nothing_private_reaches_the_report_or_the_tables(private_run, tmp_path):
    results = analyse_stored(private_run())

    write_run_report([results], tmp_path / "report.html")
    write_tables(results, tmp_path)

    written = "".join(path.read_text(encoding="utf-8") for path in tmp_path.iterdir())
    assert [
        word for word in ("HUSH", "918273", "maria", "render7", "node12", "bob:") if word in written
    ] == []
    assert ".../enc: *** and *** fail on *** (out/x)" in written
    assert results.info.sequences["a"].path == "clips/a.y4m"
    assert tomllib.loads(results.info.config_text) == {
        "seed": 7,
        "sequences": [{"path": "clips/a.y4m"}],
        "codecs": {
            "ref #1": {
                "command": ["env", "LICENSE_KEY=***", ".../enc", "--token", "***", "--keyint", "250"],
                "options": {"api_key": "***", "pin": "***", "log": "logs/a.txt"},
            },
            "new": {"options": {"password": "***"}},
        },
    }


def test_machines_stay_apart_without_their_names(private_run):
    merged = side_by_side(
        [analyse_stored(private_run(host, directory=host[-1])) for host in ("hostA", "hostB")]
    )

    assert set(merged.points.machine) == {"", "machine 1 (Xeon)", "machine 2 (Xeon)"}
    assert any("machine 1 (Xeon) and machine 2 (Xeon)" in text for text in merged.warnings)


def test_clips_named_by_their_paths_stay_distinct(simulate):
    names = ["/data/maria/a/clip.y4m", "/data/maria/b/clip.y4m"]
    keys = json.dumps({"sequences": [{"path": name, "fps": None} for name in names]})
    run = simulate(
        [simulate.codec("ref")], sequences={name: {"path": name} for name in names}, config_text=keys
    )

    results = analyse_stored(run)

    assert list(results.info.sequences) == list(results.points.sequence.unique())
    assert len(results.info.sequences) == 2 and "maria" not in repr(results.info)


@pytest.mark.parametrize(
    ("text", "shown"),
    [
        ("crf=20:license-key=abc123:me=hex", "crf=20:license-key=***:me=hex"),
        ("enc --password 'two words' -q 3", "enc --password '***' -q 3"),
        ("Authorization: Bearer abc.def", "Authorization: Bearer ***"),
        ('{"accessToken": "abc123"}', '{"accessToken": "***"}'),
        ("curl -u bob:abc123 x", "curl -u *** x"),
        ("ftp://bob:p@ss@example.org/a", "ftp://***@example.org/a"),
        ("rtmp://example.org/live/abc123", "rtmp://example.org/live/***"),
        ("AWS_SECRET_ACCESS_KEY=ab/cd+ef enc", "AWS_SECRET_ACCESS_KEY=*** enc"),
        ("got ghp_abcdefghijklmnop1234", "got ***"),
        (r"C:\Users\bob\enc.exe failed", ".../enc.exe failed"),
        (r"\\server\share\a.y4m", ".../a.y4m"),
        ("stats=/var/tmp/a.log:PATH=/a/b:/c/d", "stats=.../a.log:PATH=.../b:.../d"),
        ("enc -o/srv/x/a.bin file:///srv/x/b.y4m /home/bob", "enc -o.../a.bin .../b.y4m .../***"),
        ("/lab/trial/../clips/a.y4m and /lab/trial2/b.y4m", "../clips/a.y4m and .../b.y4m"),
    ],
)
def test_what_is_masked(text, shown):
    assert Masker("/lab/trial", []).text(text) == shown


@pytest.mark.parametrize(
    "text",
    [
        *("keyint=250:min-keyint=25:pass=2", "--token-parts 300", "-force_key_frames 0,100", "--pass {pass}"),
        *("colorkey=0x00ff00", "30000/1001 frames/s at 100 kbit/s", "cfg/{sequence}/a.cfg", "{folder}/a/b"),
        *(
            "/dev/null",
            "https://example.org/a/b",
            "scale=iw/2:ih/2",
            "../clips/a.y4m",
            "BasketballDrive1080p50",
        ),
    ],
)
def test_ordinary_settings_stay(text):
    masker = Masker("/lab/trial", [])
    masker.learn_command(text.split())
    assert masker.text(text) == text


def test_a_folder_with_a_space_goes_whole():
    masker = Masker("/home/Ann Smith/trial", [])
    assert masker.text("/home/Ann Smith/tmp/a.y4m and /home/Ann Smith/trial/b.y4m") == ".../a.y4m and b.y4m"


def test_a_key_with_no_name_is_known_by_its_look():
    masker = Masker(None, [])
    masker.learn_command(["enc", "q7Xk2LmP9zR4tYv8Wb3NcD5f", "0123456789abcdef0123456789abcdef"])
    assert masker.text("q7Xk2LmP9zR4tYv8Wb3NcD5f 0123456789abcdef0123456789abcdef") == "*** ***"


def test_any_keys_come_back_from_their_toml():
    keys = {
        "a b": {"": {"x": {"deep": [1, {"y": True}]}, "z": 1e-9}, "empty": {}},
        "text": 'a "#" \\ \n \x7f \x00 é \U0001f600',
        "list": [{"a": float("inf")}, {}],
    }
    assert tomllib.loads(toml_text(keys)) == keys
