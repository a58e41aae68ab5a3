import subprocess

from switchid.tracking import provenance


def test_the_diff_holds_edits_and_new_source_but_no_other_file_or_password(tmp_path, monkeypatch):
    def git(*arguments):
        identity = ["-c", "user.name=test", "-c", "user.email=test@example.invalid"]
        subprocess.run(
            ["git", *identity, *arguments], cwd=tmp_path, check=True, capture_output=True
        )

    (tmp_path / "pipeline").mkdir()
    (tmp_path / "pipeline/old.py").write_text("ALPHA = 1\n")
    monkeypatch.setattr(provenance, "_CHECKOUT", tmp_path)
    diff = provenance.uncommitted_diff.__wrapped__
    assert diff() == ""
    git("init")
    git("add", ".")
    git("commit", "--no-gpg-sign", "-m", "First")
    assert diff() == ""

    (tmp_path / "pipeline/old.py").write_text("ALPHA = 2  # http://me:s3cret@127.0.0.1\n")
    (tmp_path / "pipeline/new é.py").write_text("BETA = 3\n")
    (tmp_path / ".env").write_text("TOKEN=private\n")
    assert all(line in diff() for line in ("-ALPHA = 1", "+ALPHA = 2", "+BETA = 3"))
    assert "private" not in diff()
    assert "s3cret" not in diff()
