"""A small table folder, to read with some changes."""

from gap_env import load_instance

CLEAN = {
    "bins": "bin,cores,memory\n007,8,1.5\nZürich,4,2000\n",
    "types": "type,reward,cores,memory\nNA,0.25,1,0.5\nlarge,1.125,4,1\n",
    "arrivals": "time,type\n0,NA\n90,large\n90,NA\n46800,NA\n",
}


def read(tmp_path, saved_as="utf-8", options=None, **changes):
    folder = tmp_path / str(len(list(tmp_path.iterdir())))
    folder.mkdir()
    for name, text in (CLEAN | changes).items():
        if text is not None:
            (folder / f"{name}.csv").write_bytes(text.encode(saved_as))
    return load_instance(folder, **options or {})


def log(*times):
    return "time,type\n" + "".join(f'"{time}",NA\n' for time in times)
