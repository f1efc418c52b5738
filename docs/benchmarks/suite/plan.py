"""Which jobs there are, and which of them take turns or share processes."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from .jobs import OURS, SIDES, VERBS, Job
from .models import case

SIZES = (100, 1_000, 10_000, 100_000, 1_000_000)
PEERS_LIMIT = 100_000
SHORT = 10  # observations, above 10,000 particles
LEAN_WORK = 6e6  # particles times steps
LEAN_SIZES = {"pfilter": SIZES[:4], "mif": (1_000, 100_000), "simulate": SIZES[1:2]}


class Trial(NamedTuple):
    """Jobs that take turns. One sits out the later rounds if it would pass `patience` seconds."""

    jobs: Sequence[Job]
    rounds: int = 3
    patience: float = float("inf")


class Batch(NamedTuple):
    """Trials that share their workers. Unless it must be `alone`, a batch needs just one core."""

    trials: Sequence[Trial]
    alone: bool = False


def whole(model: str) -> int:
    return len(case(model).model.times)


def observations(model: str, Np: int, full: bool) -> int:
    if Np > 10_000:
        return SHORT
    share = 1 if full else min(1, LEAN_WORK / (Np * case(model).steps()))
    return max(SHORT, int(share * whole(model)))


def on(sides: Sequence[str], job: Job) -> list[Job]:
    return [job._replace(side=side) for side in sides]


def headline(full: bool) -> Batch:
    london = Job("headline", "", "london", "pfilter", 2000, whole("london"))
    trials = [Trial(on(SIDES, london._replace(verb=verb))) for verb in ("pfilter", "mif")]
    return Batch(trials, alone=True)


def polio_search(full: bool) -> Batch:
    """A fifth of the work on one start of the lesson's search."""
    job = Job("search", "", "polio", "search", 1000, whole("polio"), Nmif=20)
    return Batch([Trial(on(("R", "python"), job), patience=30 if full else 3)])


def grid(model: str, full: bool) -> Iterator[Trial]:
    for verb in VERBS:
        for Np in SIZES[:4] if full else LEAN_SIZES[verb]:
            job = Job("grid", "", model, verb, Np, observations(model, Np, full))
            yield Trial(on(SIDES, job), patience=30 if full else 2)


def sizes(model: str, full: bool) -> Iterator[Trial]:
    for verb in VERBS if full else VERBS[:1]:
        for side in OURS if full else OURS[:1]:
            lengths = {Np: observations(model, Np, full) for Np in SIZES[1:]}
            jobs = [Job("sizes", side, model, verb, *size) for size in lengths.items()]
            yield Trial(jobs, patience=30 if full else 2)


def cores(full: bool) -> Batch:
    def both(job: Job) -> list[Job]:
        return [job, job._replace(all_cores=True)]

    many = Job("cores", "python", "london", "pfilter", 2000, 146, reps=8)
    large = many._replace(Np=100_000, observations=SHORT, reps=1)
    trials = [Trial(both(job), rounds=5) for job in (large, large._replace(verb="mif"))]
    peers = [job for peer in on(("R", "pypomp"), many) for job in both(peer)[not full :]]
    return Batch([Trial([*both(many), *peers], 5, patience=60 if full else 8), *trials], alone=True)


def growth(full: bool) -> Batch:
    """Each job has a process of its own, so that its first call compiles all that it needs."""
    base = Job("growth", "python", "london", "pfilter", 2000, whole("london") // 10, process="own")
    pairs = {
        "observations": base,
        "reps": base._replace(reps=2),
        "starts": base._replace(verb="search", Np=200, Nmif=2, starts=2),
    }
    return Batch(
        [
            Trial([job, job._replace(**{name: 10 * getattr(job, name)})])
            for name, job in pairs.items()
        ]
    )


def cold_and_warm(job: Job) -> list[Job]:
    return [job._replace(process=process) for process in ("cold", "warm")]


def command_line(full: bool) -> Batch:
    job = Job("start", "python", "london", "command", 2000, whole("london"), all_cores=True)
    return Batch([Trial([job._replace(verb="help", process="cold"), *cold_and_warm(job)])], True)


def scripts(models: Sequence[str], full: bool) -> Batch:
    jobs = [Job("start", side, m, "pfilter", 1000, whole(m)) for m in models for side in OURS]
    return Batch([Trial(cold_and_warm(job), 3 if full else 1) for job in jobs])


def memory(full: bool) -> Batch:
    job = Job("memory", "python", "london", "pfilter", PEERS_LIMIT, SHORT, process="cold")
    largest = job._replace(Np=SIZES[-1])
    search = Job("memory", "python", "consett", "search", 200, 42, starts=200, process="own")
    jobs = [*on(SIDES, job), *on(OURS, largest), largest._replace(verb="mif"), search]
    return Batch([Trial([job], rounds=1) for job in jobs])


def plan(models: Sequence[str], full: bool) -> list[Batch]:
    """The longest batches come first, so that the cores finish together."""
    together = [["london", "halesworth"], ["ages"]]  # the towns share their compilations
    groups = together + [[m] for m in models if not any(m in group for group in together)]
    by_model = [
        Batch([t for m in group if m in models for part in (grid, sizes) for t in part(m, full)])
        for group in groups
    ]
    return [
        *(part(full) for part in (headline, cores, command_line)),
        *by_model[:4],
        memory(full),
        growth(full),
        *by_model[4:],
        scripts(models if full else ["ages"], full),
        *([polio_search(full)] if "polio" in models else []),
    ]
