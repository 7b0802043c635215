"""Compare the CPU time of the detectors `dt` and `mp` on the paper's 128 x 512 frame."""

from functools import partial

from benchmarks.script import Run, cpu_seconds, run_script
from otfs_model import Profile, make_engine, simulate


def main(run: Run) -> None:
    designs = {"mp": run.design("paper"), "dt": run.design("realtime", pulse="rect")}
    frame = simulate(designs["mp"], Profile("eva", 500), 11, seed=1).frame
    for engine in ("fixed", "float"):
        seconds = {}
        for name, design in designs.items():
            detect = partial(make_engine(engine, design).detect, frame)
            label = f"paper's frame, {name}, {engine}, {detect().iterations} iterations"
            seconds[name] = cpu_seconds(detect)
            run.show(label, seconds[name] * 1e3, "ms")
        ratio = seconds["mp"] / seconds["dt"]
        run.at_least(f"paper's frame, {engine}, speed of dt over mp", ratio, "times", 10)


if __name__ == "__main__":
    run_script(__doc__, main)
