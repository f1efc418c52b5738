"""The results as Markdown."""

import math
from collections.abc import Iterator
from statistics import geometric_mean

from .jobs import OURS, SIDES, VERBS, Job
from .markdown import number, spread, table
from .records import Record, Results

GOALS = {"R": 3.0, "pypomp": 1.0}  # times each peer, from 1,000 particles up
NAMES = {
    "R": "R pomp",
    "python": "here, Python",
    "snippets": "here, C snippets",
    "pypomp": "pypomp",
}


def headline(found: Results) -> Iterator[str]:
    rows = []
    for side in SIDES:
        jobs = [found.one(section="headline", side=side, verb=verb) for verb in ("pfilter", "mif")]
        times = [cell for job in jobs for cell in (found.time(job), spread(found.over("R", job)))]
        if any(jobs):
            rows.append([NAMES[side], *times, found.compiling(jobs[0]), found.check(jobs[0])])
    yield "London on one core, with 2,000 particles and 730 weeks. `mif` is one iteration."
    header = ["", "`pfilter`, s", "times R", "`mif`, s", "times R"]
    yield table([*header, "compiling, s", "log likelihood"], rows)


def search(found: Results) -> Iterator[str]:
    rows = [
        [NAMES[job.side], found.time(job), spread(found.over("R", job)), found.check(job)]
        for job in found.jobs(section="search")
    ]
    yield "A polio search of 20 iterations with its evaluation, on one core."
    yield table(["", "s", "times R", "log likelihood"], rows)


def grid(found: Results) -> Iterator[str]:
    jobs = found.jobs(section="grid")
    models = sorted({job.model for job in jobs})
    columns = sorted({(job.verb, job.Np) for job in jobs}, key=lambda c: (VERBS.index(c[0]), c[1]))
    header = [f"`{verb}` {Np:,}" for verb, Np in columns]

    def at(model: str, verb: str, Np: int, side: str) -> Job | None:
        return found.one(section="grid", model=model, verb=verb, Np=Np, side=side)

    def forms(peer: str, among: list[str], column: tuple[str, int]) -> str:
        each = [[found.times(peer, at(model, *column, side)) for model in among] for side in OURS]
        return " / ".join(number(_mean(ratios)) for ratios in each)

    for peer in (peer for peer in GOALS if found.jobs(section="grid", side=peer)):
        groups = {model: [model] for model in models} | {"geometric mean": models}
        rows = [[name, *(forms(peer, g, c) for c in columns)] for name, g in groups.items()]
        yield f"Times as fast as {NAMES[peer]} on one core, by particles: Python / C snippets."
        yield table(["", *header], rows)
        yield from against(found, peer)

    def sides(model: str, verb: str, Np: int, figure, among=SIDES) -> str:
        return " / ".join(number(figure(at(model, verb, Np, side))) for side in among)

    checks = {"pfilter": 10_000, "mif": 1000, "simulate": 1000}
    rows = [
        [
            model,
            *(sides(model, verb, checks[verb], found.nanoseconds) for verb in VERBS[:2]),
            *(sides(model, verb, 1000, found.compiling, SIDES[1:]) for verb in VERBS[:2]),
        ]
        for model in models
    ]
    yield (
        "Nanoseconds per particle and step (R / Python / C snippets / pypomp), and seconds of "
        "compiling at 1,000 particles (the last three). Halesworth reuses London's code."
    )
    names = [f"`{verb}` {checks[verb]:,}, ns" for verb in VERBS[:2]]
    yield table(["", *names, "`pfilter`, s", "`mif`, s"], rows)
    rows = [[m, *(sides(m, *check, found.check) for check in checks.items())] for m in models]
    yield "What those jobs computed: log likelihoods, and the mean size of the simulated reports."
    yield table(["", *(f"`{verb}` {Np:,}" for verb, Np in checks.items())], rows)
    lengths = {m: {j.Np: j.observations for j in jobs if j.model == m} for m in models}
    each = (
        f"{model} {', '.join(str(count) for _, count in sorted(counts.items()))}"
        for model, counts in lengths.items()
    )
    yield f"Observations used, from the fewest particles to the most: {'; '.join(each)}."


def _mean(ratios: list[float]) -> float:
    known = [ratio for ratio in ratios if not math.isnan(ratio)]
    return geometric_mean(known) if known else math.nan


def against(found: Results, peer: str) -> Iterator[str]:
    ratios = {job: found.times(peer, job) for job in found.jobs(section="grid") if job.side in OURS}
    for side in OURS:
        own = {job: x for job, x in ratios.items() if job.side == side and not math.isnan(x)}
        if large := [x for job, x in own.items() if job.Np >= 1000]:
            short = [
                f"{job.model} `{job.verb}` {job.Np:,} ({number(x)})"
                for job, x in sorted(own.items(), key=lambda item: item[1])
                if x < (GOALS[peer] if job.Np >= 1000 else 1)
            ]
            yield (
                f"- {NAMES[side].removeprefix('here, ')}, from 1,000 particles up: the geometric "
                f"mean is {number(_mean(large))} and the least {number(min(large))}. Slower, or "
                f"short of the goal of {GOALS[peer]:g}: {', '.join(short) or 'none'}."
            )


def sizes(found: Results) -> Iterator[str]:
    jobs = found.jobs(section="sizes")
    counts, rows = sorted({job.Np for job in jobs}), []
    for series in sorted({(job.model, job.verb, job.side) for job in jobs}):
        own = {j.Np: found.nanoseconds(j) for j in jobs if (j.model, j.verb, j.side) == series}
        times = [own.get(Np, math.nan) for Np in counts]
        rows.append(["{} `{}`, {}".format(*series), *times, max(own.values()) / min(own.values())])
    yield "Nanoseconds per particle and step. Above 10,000, on the first ten observations."
    yield table(["", *(f"{Np:,}" for Np in counts), "most over least"], rows)


def cores(found: Results) -> Iterator[str]:
    rows = []
    for job in found.jobs(section="cores", all_cores=True):
        one = job._replace(all_cores=False)
        name = f"{job.reps} filters" if job.reps > 1 else f"One `{job.verb}`"
        figures = found.time(one), found.time(job), spread(found.ratios(one, job))
        what = f"{name} of {job.Np:,} particles, {job.observations} weeks"
        rows.append([what, NAMES[job.side], *figures, found.times("R", job), found.check(job)])
    yield "London on one core and on all."
    yield table(["", "", "one, s", "all, s", "gain", "times R on all", "log likelihood"], rows)


def growth(found: Results) -> Iterator[str]:
    rows = []
    for large in found.jobs(section="growth"):
        for name in ("observations", "reps", "starts"):
            small = large._replace(**{name: getattr(large, name) / 10})
            if small in found.records:
                times = found.time(small), found.time(large), spread(found.ratios(large, small))
                compiling = " and ".join(number(found.compiling(job)) for job in (small, large))
                counts = f"{getattr(small, name):g} and {getattr(large, name)} {name}"
                rows.append([f"`{large.verb}`, {counts}", *times, compiling])
    yield "Ten times the work on London, each in a new process on one core."
    yield table(["", "small, s", "large, s", "ratio", "compiling, s"], rows)


def start(found: Results) -> Iterator[str]:
    commands = {"help": "`pypomp-core --help`", "command": "`pypomp-core pfilter`, London"}
    rows = []
    for cold in found.jobs(section="start", process="cold"):
        name = commands.get(cold.verb, f"A script that filters {cold.model}, {cold.side}")
        size = "" if cold.verb == "help" else f", {cold.Np:,} particles"
        both = (found.records.get(job, {}) for job in (cold, cold._replace(process="warm")))
        rows.append([name + size, *(spread(record.get("wall", [])) for record in both)])
    yield "Seconds from launch to answer, with an empty compilation cache and with a warm one."
    yield table(["", "cold", "warm"], rows)


def memory(found: Results) -> Iterator[str]:
    rows = []
    for job in found.jobs(section="memory", starts=1):
        peak = round(found.records[job]["peak"])
        rows.append([f"`{job.verb}`, {job.Np:,}", NAMES[job.side], peak, found.check(job)])
    yield "Peak memory of a process that runs London's first ten weeks."
    yield table(["particles", "", "MB", "log likelihood"], rows)
    for job in found.jobs(section="memory", verb="search"):
        held = found.records[job]["resident"]
        fifths = ", ".join(f"{held[k * (len(held) - 1) // 5]:.0f}" for k in range(6))
        yield (
            f"A search of {job.starts} starts on {job.model} holds, at its start and after each "
            f"fifth of its {number(found.time(job))} s: {fifths} MB. The most is {max(held):.0f}."
        )


def method(found: Results) -> Iterator[str]:
    used: list[Record] = [found.runs[name] for name in found.run_names()]
    versions = {side: text for run in used for side, text in run["versions"].items()}
    machine = f"{used[-1]['cores']} cores of {used[-1]['processor']}"
    paired = dict.fromkeys(job.section for job, r in found.records.items() if not r["alone"])
    notes = {
        f"{machine}; {'; '.join(versions.values())}.": True,
        "A figure is a median over rounds, with their range in brackets. The sides take turns, "
        "and a ratio is taken within a round. Long jobs have one round. Compiling is the time of "
        "the first call, less that of a later one.": True,
        "Times on one core are CPU times.": found.clock == "cpu",
        f"Jobs ran two at a time, on separate cores, in: {', '.join(paired)}.": paired,
        "This is the lean grid, which leaves out the sizes that aren't shown and shortens long "
        "series. `--full` runs them all.": not all(run["full"] for run in used),
        f"{len(found.mixed)} ratios compare medians from different runs.": found.mixed,
    }
    yield " ".join(note for note, holds in notes.items() if holds)
    for job, error in found.failures.items():
        yield f"- FAILED: {job.label}: {error.strip().splitlines()[-1]}"


PARTS = {
    part.__name__: part for part in (headline, search, grid, sizes, cores, growth, start, memory)
}


def report(found: Results) -> str:
    parts = [part for section, part in PARTS.items() if found.jobs(section=section)]
    return "\n\n".join(text for part in (*parts, method) for text in part(found) if text)
