"""``switchid bundle``: pack a study with all that it takes to run it again."""

import argparse
from pathlib import Path


def main(arguments: list[str]) -> int:
    parser = argparse.ArgumentParser(
        prog="switchid bundle",
        description="Pack a study's configs, code, packages and results, for 'switchid replay'.",
    )
    parser.add_argument("folder", type=Path, metavar="FOLDER", help="of a study or a sweep")
    parser.add_argument("--out", type=Path, metavar="ZIP", help="default: FOLDER.zip")
    parser.add_argument(
        "--with-data", action="store_true", help="add your measurements, and what shows them"
    )
    chosen = parser.parse_args(arguments)

    from switchid.files.writing import check_files, write_file
    from switchid.studies.bundling.archive import KIND, bundle
    from switchid.studies.bundling.contents import contents_of

    out = chosen.out or Path(f"{chosen.folder.resolve().name}.zip")
    check_files({out: KIND})
    found = contents_of(chosen.folder, with_data=chosen.with_data)
    content, notices = bundle(found)
    write_file(out, content, KIND)
    print(*notices, f"Wrote {out}: {len(found.jobs)} job(s), {len(content) / 1e6:.1f} MB", sep="\n")
    return 0
