"""Run the paper's experiments, to redraw its figures or to test its claims."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from ...arguments import typed
from ...errors import InputError
from ...files.atomic import write_text
from ..folder import CONFIGURATION, JOURNAL, TABLE, require_same_study
from ..plan import COUNT, Study
from ..results import Results, to_csv
from ..run import Progress, open_pool, read_counts, run_on
from .claim_studies import FRAMES, claim_studies
from .claims import Claim, Run, judge
from .experiments import SCALES, experiments

VERDICTS = "claims.csv"


def _run_all(
    root: Path,
    studies: Mapping[str, Study],
    workers: int | None,
    scheduler: str | None,
    progress: Progress | None,
) -> dict[str, Results]:
    """Run or continue each study in `root / name`, and write one CSV table of all their points."""
    for name, study in studies.items():
        require_same_study(root / name, study)
    if any((root / name).exists() for name in (CONFIGURATION, JOURNAL)):
        raise InputError(f"{root} holds a study of its own; choose another folder")

    results: dict[str, Results] = {}

    def overall(share: float) -> None:
        if progress:
            progress((len(results) + share) / len(studies))

    with open_pool(workers, scheduler) as pool:
        for name, study in studies.items():
            results[name] = run_on(pool, study, root / name, overall)
    rows = [{"study": name, **p.row()} for name, found in results.items() for p in found.points]
    write_text(root / TABLE, to_csv(rows))
    return results


@typed
def reproduce(
    folder: str | Path,
    scale: str = "quick",
    *,
    frames: int | None = None,
    seed: int = 0,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> dict[str, Results]:
    """Run or continue the paper's experiments in `folder`, and draw its five figures there.

    `scale` is `quick` or `full`. `frames` replaces the scale's number of frames per point, so a
    larger value extends a finished run. Returns the results of each study, by name.
    """
    if scale not in SCALES:
        raise InputError(f"unknown scale {scale!r}; choose one of {', '.join(SCALES)}")
    chosen = SCALES[scale]
    if frames is not None:
        chosen = replace(chosen, frames=int(COUNT.check("frames", frames)))
    results = _run_all(Path(folder), experiments(chosen, seed), workers, scheduler, progress)

    from .paper_figures import draw_figures

    draw_figures(results, Path(folder))
    return results


@typed
def judge_claims(
    folder: str | Path,
    *,
    frames: int | None = None,
    seed: int = 0,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> list[Claim]:
    """Run or continue the studies that test the paper's claims, and return a verdict on each.

    The verdicts are also written to `folder` as CSV, with three figures. A larger `frames` extends
    a finished run.
    """
    count = FRAMES if frames is None else int(COUNT.check("frames", frames))
    root = Path(folder)
    results = _run_all(root, claim_studies(count, seed), workers, scheduler, progress)
    runs = {
        name: Run(found, read_counts(root / name, found.study)) for name, found in results.items()
    }
    claims = judge(runs)
    rows = [{key: "" if x is None else x for key, x in claim.row().items()} for claim in claims]
    write_text(root / VERDICTS, to_csv(rows))

    from .claim_figures import draw_claims

    draw_claims(runs, root)
    return claims
