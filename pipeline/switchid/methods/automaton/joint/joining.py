"""Cut the records into the first pieces, and join those again until the run is free throughout."""

from dataclasses import replace

import numpy as np

from switchid.core.arrays import Floats
from switchid.core.between_samples import Hold
from switchid.dynamics.scaled_data import ScaledData
from switchid.fitting.input_shapes import Shaped, Shapes, likeliest_shapes
from switchid.fitting.whiteness import independent_stride
from switchid.methods.automaton.corners.partition import FREE
from switchid.methods.automaton.joint.pruning import without_idle_rules, without_twin_modes
from switchid.methods.automaton.joint.revision import by_priority
from switchid.methods.automaton.joint.shooting import MultipleShooting, in_pieces
from switchid.methods.automaton.joint.simplify import simplified
from switchid.methods.automaton.joint.template import Template
from switchid.methods.automaton.segmentation import Segmentation

# At first there are at most so many pieces, of at least so many rows.
_MOST_PIECES, _SHORTEST_PIECE = 60, 40
# Each joining makes them so many times longer.
_GROWTH = 3
# A longer run has lost the thread if its squared errors are so many times those of exact pieces.
_LOST = 1.5
# The last fit of the joined pieces: its most steps, and the gain in nats at which it stops.
_LAST_STEPS, _LAST_TOLERANCE = 40, 0.02


def first_pieces(
    template: Template, data: ScaledData, segmentation: Segmentation, states: Floats
) -> MultipleShooting:
    """Cut the run into pieces that begin amid segments, where mode and state are surest."""
    starts, stops, modes, _ = segmentation.segments
    middles = ((starts + stops) // 2)[(modes != FREE) & (stops - starts > 3)]
    length, cuts = max(len(data.y) // _MOST_PIECES, _SHORTEST_PIECE), list[int]()
    for span in data.spans:
        last = span.start - length // 2
        for row in middles[(middles > span.start) & (middles < span.stop - length // 2)].tolist():
            if row >= last + length:
                cuts.append(last := row)
    # A span that begins with rows that fit no mode takes the next one.
    known = np.flatnonzero(segmentation.modes != FREE)
    by_row = segmentation.modes[
        known.take(np.searchsorted(known, np.arange(len(states))), mode="clip")
    ]
    return in_pieces(template, data, cuts, states, by_row, np.sqrt(segmentation.variance))


def joined(
    shooting: MultipleShooting, whole: ScaledData, shapes: Shapes
) -> tuple[MultipleShooting, MultipleShooting, dict[int, Floats]]:
    """The simplified fit to the longest pieces that could be followed, and its run on whole spans.

    ``shooting`` is in pieces of data whose spans begin as those of ``whole`` do. Last comes, by
    input, how far a shape that is not ruled out moves the unknowns.
    """
    shooting = simplified(shooting) if shooting.is_close else shooting
    while (longer := _lengthened(shooting, whole)) is not None:
        longer = by_priority(longer).fitted().restarted()
        if not np.isfinite(longer.found.cost) or (shooting.is_close and longer.excess > _LOST):
            break
        shooting = longer
    shooting = without_twin_modes(simplified(without_idle_rules(shooting)))
    shooting = shooting.fitted(_LAST_STEPS, _LAST_TOLERANCE)
    found, rivals = _reshaped(shooting, shapes)
    if found is not shooting:
        shooting = simplified(found).fitted(_LAST_STEPS, _LAST_TOLERANCE)
        rivals = _reshaped(shooting, shapes)[1]
    shooting = shooting.retimed() if _outputs_jump(shooting.template) else shooting
    return shooting, _on_whole(shooting, whole), rivals


def on_more_rows(shooting: MultipleShooting, whole: ScaledData) -> MultipleShooting:
    """Pieces for data whose spans begin with those of ``shooting``. Any later spans are new."""
    states = np.tile(shooting.found.at.states.mean(axis=0), (len(whole.y), 1))
    modes, cuts = np.full(len(whole.y), np.bincount(shooting.found.at.modes).argmax()), []
    own = iter(whole.spans)
    for span, rows, x0, mode in zip(
        shooting.problem.spans,
        shooting.problem.rows,
        shooting.problem.first_states(shooting.point),
        shooting.point.modes,
        strict=True,
    ):
        if span.begins_record:
            shift = next(own).start - rows.start
        cuts.append(rows.start + shift)
        states[cuts[-1]], modes[cuts[-1]] = x0, mode
    longer = in_pieces(shooting.template, whole, cuts, states, modes, shooting.noise)
    new = np.arange(len(cuts), len(longer.problem.spans))
    return longer.from_best_modes(new).restarted().fitted()


def _reshaped(
    shooting: MultipleShooting, shapes: Shapes
) -> tuple[MultipleShooting, dict[int, Floats]]:
    if not (shapes.open and np.isfinite(shooting.found.cost)):
        return shooting, {}
    rows = independent_stride(shooting.found.at, shooting.problem.y)

    def refit(near: Shaped[MultipleShooting], hold: Hold, _: int) -> tuple[MultipleShooting, float]:
        found = near.trial.with_template(replace(near.trial.template, hold=hold)).fitted()
        return found, found.found.cost / rows

    first = Shaped(shooting.template.hold, shooting, shooting.found.cost / rows)
    best, rivals = likeliest_shapes(first, shapes, shooting.data.plain_drive.shape[1], refit)
    own = best.trial.template.unknowns
    return best.trial, {j: rival.template.unknowns - own for j, rival in rivals.items()}


def _lengthened(shooting: MultipleShooting, whole: ScaledData) -> MultipleShooting | None:
    """Remove cuts; once there are none, add rows; once there are no more, return None."""
    if cuts := shooting.cuts:
        many = len(cuts) > _GROWTH * len(whole.spans) / 2
        return shooting.recut(cuts[_GROWTH - 1 :: _GROWTH] if many else [])
    if len(shooting.problem.y) == len(whole.y):
        return None
    spans = shooting.problem.spans
    rows: float = max(len(span.steps) for span in spans)
    if shooting.data is not whole:
        rows = max(span.record.t[-1] for span in spans) / whole.dt.mean()
    return _on_whole(shooting, whole).head(int(_GROWTH * rows) + 2)


def _on_whole(shooting: MultipleShooting, whole: ScaledData) -> MultipleShooting:
    begins = [span.begins_record for span in shooting.problem.spans]
    lengths = [span.stop - span.start for span in whole.spans]
    states = np.repeat(shooting.problem.first_states(shooting.point)[begins], lengths, axis=0)
    modes = np.repeat(np.array(shooting.point.modes)[begins], lengths)
    return in_pieces(shooting.template, whole, [], states, modes, shooting.noise)


def _outputs_jump(template: Template) -> bool:
    shown = template.outputs.values[..., : template.order].any(axis=(0, 1))
    return any(
        each.reset is not None and each.reset.slots[shown].any() for each in template.switches
    )
