import pytest

from awrax import AwraxError
from awrax.settings.config import load_config, parse_override


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("model.physic=v6", "unknown key 'model.physic'; did you mean 'model.physics'"),
        ("ouput.path=x", "unknown key 'ouput'; did you mean 'output'"),
        ("model.frequency=daily", "did you mean 'output.frequency'"),
        ("region.box={sout=1}", "did you mean 'region.box.south'"),
        ("model.physics=v7", "model.physics: .*'v5', 'v6', 'report', 'gr4j' or 'sacramento'"),
        ("model.physics=v6", "no file has wind"),
        ("model.observed=vp", "no file has vp"),
        ("output.variables=[qtot,etto]", "unknown output 'etto'; did you mean 'etot'"),
        ("output.variables=[]", "output.variables: .*at least 1"),
        ("output.state=state.txt", "output.state: must be a local file that ends in .nc"),
        ("period.start=2004", "period.start: should be a date"),
        ("period.start=03/02/2004", "period.start: .*valid date"),
        (
            "period.start=1999-01-01",
            "runs from 2003-07-01 to 2005-06-30, and the run needs 1999-01-01",
        ),
        ("period.start=2009-01-01", "period: no days from 2009-01-01"),
        ("inputs.forcing=rain/*.nc", "inputs.forcing: no netCDF file, zarr store or table at"),
        (r'inputs.forcing="daily\rain.nc"', "is not a path; write paths with /"),
        ("inputs.landscape=land.nc", "land.nc: no such file"),
        ("region.points=[{latitude=-22, longitude=140}]", "is not on a land cell"),
        ("region.points=[{latitude=22, longitude=140}]", "is not on a land cell"),
        ("region.box={south=0, north=1, west=0, east=1}", "holds the centre of no cell"),
        ("region.polygon=parameters.json", "parameters.json: cannot be read as GeoJSON"),
        ("compute.memory=100MB", "needs at least .* GiB of memory"),
        ("physics", "expected section.key=value"),
    ],
)
def test_a_bad_setting_is_named(project, override, message):
    def run():
        key, value = parse_override(override)
        project.run(**{key.replace(".", "__"): value})

    with pytest.raises(AwraxError, match=message):
        run()
    assert not (project.folder / "out.zarr").exists()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_a_config_saved_on_windows_is_read(tmp_path, encoding):
    (tmp_path / "c.toml").write_bytes('[output]\r\npath = "Río"\r\n'.encode(encoding))
    assert load_config(tmp_path / "c.toml").settings.output.path == "Río"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"[output\n", "is not valid TOML .*line 1"),
        (b"# R\xc3\xado\n# R\xedo", "line 2 is not UTF-8"),
        (b'[output]\npath = "C:\\data"', "is not valid TOML .*line 2.*write paths with /"),
        (b"[spinup]\ntolerance = 0,5", "is not valid TOML .*line 2.*decimal point"),
        (b"[period]\nstart = 01/02/2005", "is not valid TOML .*line 2.*YYYY-MM-DD"),
        ("[output]\npath = \u201cout\u201d".encode(), "is not valid TOML .*straight quotes"),
        (b"a = " + b"[" * 100_000, "is not valid TOML"),
    ],
    ids=range(7),
)
def test_an_unreadable_config_is_refused(tmp_path, content, message):
    (tmp_path / "c.toml").write_bytes(content)
    with pytest.raises(AwraxError, match=f"c.toml: {message}"):
        load_config(tmp_path / "c.toml")
