from runpy import run_module

if __name__ == "__main__":
    run_module("switchid.experiments.pages.free_runs", run_name="__main__", alter_sys=True)
