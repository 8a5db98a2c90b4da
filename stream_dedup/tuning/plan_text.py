"""A plan as text for a terminal."""

from collections.abc import Iterator

from click import style

from stream_dedup.tuning.output import counted, heading, one_line
from stream_dedup.tuning.plan import Findings, Pair, Plan, PresetOutcome

_BAR = 40


def plan_lines(plan: Plan, options: str, block: str) -> Iterator[str]:
    """What `tune` prints. `options` are those that give this plan, and `block` draws the bars."""
    level = f"{plan.confidence * 100:g}% confidence"
    yield heading("Signature")
    if needed := plan.hashes_needed:
        yield f"  An error within {plan.wanted_error:g}, at {level}, needs"
        yield f"    {needed.normal:,} hashes by the normal approximation"
        yield f"    {needed.hoeffding:,} hashes by Hoeffding's bound"
    yield f"  With {plan.num_hashes:,} hashes, at {level}, an estimate is within"
    yield f"    {plan.error_at_threshold:.3f} at the threshold, by the normal approximation"
    yield f"    {plan.error.normal:.3f} at any similarity, by the normal approximation"
    yield f"    {plan.error.hoeffding:.3f} at any similarity, by Hoeffding's bound"

    yield "\n" + heading("Index")
    yield f"  {counted(plan.bands, 'band')} of {counted(plan.rows, 'row')}"
    yield f"  A pair at {plan.threshold:g} is a candidate {_percent(plan.recall)} of the time"
    if plan.recall < plan.wanted_recall:
        short = f"short of {plan.wanted_recall * 100:g}%: allow more hashes, or fewer rows"
        yield style(f"  That is {short}", fg="yellow")
    documents = "documents like the sample's" if plan.sample else "news-length documents"
    yield f"  About {plan.bytes_per_document:,} MB of memory per million {documents}"

    yield "\n" + heading("S-curve")
    yield f"  similarity  {'chance of being a candidate':{_BAR + 8}}  of an alert"
    for point in plan.curve:
        at_threshold = point.similarity == plan.threshold
        if point.similarity and (point.candidate >= 0.000_05 or at_threshold):
            bar = style(f"{block * round(point.candidate * _BAR):{_BAR}}", fg="cyan")
            label = f"{'>' * at_threshold} {_similarity(point.similarity)}"
            yield f"  {label:>10}  {bar}  {point.candidate:.4f}  {point.alert:11.4f}"

    if plan.sample:
        yield from _sample_lines(plan.sample, plan.threshold, block)
    yield "\n" + heading("Options for scan and run")
    yield f"  {options}"


def _sample_lines(sample: Findings, threshold: float, block: str) -> Iterator[str]:
    size = ("" if sample.complete else "the first ") + counted(sample.records, "record")
    rejected = f" ({sample.rejected:,} rejected)" if sample.rejected else ""
    yield "\n" + heading(f"Sample: {size}{rejected}")
    yield "   threshold   alerts  dropped"
    most = max(1, *(outcome.alerts for outcome in sample.thresholds))
    for outcome in sample.thresholds:
        label = f"{'>' * (outcome.threshold == threshold)} {_similarity(outcome.threshold)}"
        bar = style(block * round(outcome.alerts / most * _BAR), fg="cyan")
        yield f"  {label:>10} {outcome.alerts:8,} {outcome.dropped:8,}  {bar}"

    yield "\n" + heading("Borderline pairs: exact similarity, and where they first differ")
    if not sample.borderline:
        yield f"  No pair in the sample is close to {threshold:g}"
    for pair in sample.borderline:
        side = "reaches" if pair.similarity >= threshold else "is under"
        yield f"  {pair.similarity:.3f} {side} the threshold"
        yield from _pair_lines(pair)
    yield from _preset_lines(sample.presets)


def _preset_lines(outcomes: list[PresetOutcome]) -> Iterator[str]:
    yield "\n" + heading("Presets, each with no other option")
    yield "      preset   alerts  dropped"
    for each in outcomes:
        more = f"  and {counted(each.passage_alerts, 'passage alert')}" * bool(each.passage_alerts)
        yield f"  {each.preset:>10} {each.alerts:8,} {each.dropped:8,}{more}"
    for each in outcomes:
        if each.loosest:
            yield f"  The least alike pair under {each.preset}: {each.loosest.similarity:.3f}"
            yield from _pair_lines(each.loosest)


def _pair_lines(pair: Pair) -> Iterator[str]:
    names = one_line(pair.id), one_line(pair.match)
    for name, excerpt in zip(names, (pair.excerpt, pair.match_excerpt), strict=True):
        yield f"    {name:{max(map(len, names))}}  {one_line(excerpt)}"


def _similarity(value: float) -> str:
    return f"{value:.2f}" if round(value, 2) == value else f"{value:g}"


def _percent(share: float) -> str:
    """Rounded down, so that 100% means always."""
    return f"{int(share * 10_000) / 100:g}%"
