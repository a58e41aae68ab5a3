"""The stages that every study is built from."""
