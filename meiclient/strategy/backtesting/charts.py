"""Plots as inline SVG. The report's style sheet colours them."""

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from decimal import Decimal
from html import escape

Format = Callable[[float], str]

_WIDTH, _HEIGHT = 560, 230
_LEFT, _RIGHT, _TOP, _BOTTOM = 64, 16, 10, 26
COLOURS = 8  # the style sheet has the classes c0 to c7


class _Frame:
    """Maps values to the page, and gathers what is drawn."""

    def __init__(self, x_end: float, y_low: float, y_high: float) -> None:
        self.parts: list[str] = []
        self._x_end, self._low, self._high = x_end, y_low, y_high

    def x(self, value: float) -> float:
        return round(_LEFT + value / self._x_end * (_WIDTH - _LEFT - _RIGHT), 1)

    def y(self, value: float) -> float:
        share = (self._high - value) / (self._high - self._low)
        return round(_TOP + share * (_HEIGHT - _TOP - _BOTTOM), 1)

    def label(self, x: float, y: float, text: str, anchor: str = "middle", kind: str = "") -> None:
        place = f'x="{x}" y="{y}" text-anchor="{anchor}"' + f' class="{kind}"' * bool(kind)
        self.parts.append(f"<text {place}>{escape(text)}</text>")

    def rule(self, value: float, text: str, kind: str = "grid") -> None:
        y = self.y(value)
        self.parts.append(f'<path class="{kind}" d="M{_LEFT} {y}H{_WIDTH - _RIGHT}"/>')
        self.label(_LEFT - 8, y + 4, text, "end")

    def box(self, xs: Sequence[float], ys: Sequence[float], kind: str, title: str) -> None:
        (left, right), (top, bottom) = sorted(map(self.x, xs)), sorted(map(self.y, ys))
        size = f'width="{max(right - left, 2):.1f}" height="{max(bottom - top, 1):.1f}"'
        tip = f"<title>{escape(title)}</title>"
        self.parts.append(f'<rect class="{kind}" x="{left}" y="{top}" {size}>{tip}</rect>')

    def time_axis(self) -> None:
        steps = (1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 1800, 3600, 7200, 14_400)
        step = next(step for step in steps if self._x_end / step <= 7)
        for seconds in range(0, int(self._x_end) + 1, step):
            self.label(self.x(seconds), _HEIGHT - 6, minutes(seconds))

    def svg(self, title: str, height: int = _HEIGHT) -> str:
        box = f'viewBox="0 0 {_WIDTH} {height}" role="img" aria-label="{escape(title)}"'
        return f"<svg {box}>{''.join(self.parts)}</svg>"


def minutes(seconds: float) -> str:
    return f"{int(seconds) // 60}:{int(seconds) % 60:02d}"


def _ruled(x_end: float, values: Sequence[float], show: Format) -> _Frame:
    """A frame that takes in the values and zero, with rules at round figures."""
    low, high = min(0, *values, 0), max(0, *values, 0)
    span = high - low or 1
    unit = 10.0 ** math.floor(math.log10(span / 5))
    step = next(unit * times for times in (1, 2, 5, 10) if span / (unit * times) <= 5)
    first = math.floor(low / step + 1e-9)
    last = max(math.ceil(high / step - 1e-9), first + 1)
    frame = _Frame(x_end, first * step, last * step)
    for n in range(first, last + 1):
        frame.rule(n * step, show(n * step), "grid" if n else "zero")
    return frame


def lines(
    title: str,
    times: Sequence[float],
    series: Mapping[str, Sequence[float]],
    show: Format,
    mark: tuple[str, float] | None = None,
) -> str:
    """Lines against time, with their legend. `mark` is a threshold, and its name."""
    values = [value for each in series.values() for value in each]
    frame = _ruled(max(times[-1], 1), values + ([mark[1]] if mark else []), show)
    frame.time_axis()
    keys = {name: f"c{n % COLOURS}" for n, name in enumerate(series)}
    for name, each in series.items():
        points = " ".join(f"{frame.x(t)},{frame.y(v)}" for t, v in zip(times, each, strict=True))
        frame.parts.append(f'<polyline class="{keys[name]}" points="{points}"/>')
    if mark:
        frame.rule(mark[1], "", "mark")
        keys[mark[0]] = "dashed"
    return frame.svg(title) + _legend(keys)


def bars(title: str, values: Mapping[str, float], show: Format) -> str:
    frame = _ruled(len(values), list(values.values()), show)
    for n, (name, value) in enumerate(values.items()):
        kind = "c0" if value >= 0 else "c3"
        frame.box((n + 0.2, n + 0.8), (0, value), kind, f"{name}: {show(value)}")
        frame.label(frame.x(n + 0.5), _HEIGHT - 6, name)
    return frame.svg(title)


def waterfall(
    title: str,
    parts: Mapping[str, Decimal],
    whole: str,
    exact: Format,
    show: Format,
) -> str:
    """Each part starts where the last ended. The `whole`, which is their sum, comes last."""
    ends = list(itertools.accumulate(map(float, parts.values())))
    steps = dict(zip(parts, itertools.pairwise([0, *ends]), strict=True)) | {whole: (0, ends[-1])}
    frame = _ruled(len(steps), ends, show)
    for n, (name, (start, end)) in enumerate(steps.items()):
        kind, figure = "c0" if name == whole else "c3" if end < start else "c2", exact(end - start)
        frame.box((n + 0.2, n + 0.8), (start, end), kind, f"{name}: {figure}")
        frame.label(frame.x(n + 0.5), _HEIGHT - 6, name)
        frame.label(frame.x(n + 0.5), _HEIGHT + 10, figure, kind="figure")
    return frame.svg(title, _HEIGHT + 16)


def spans(title: str, end: float, rows: Mapping[str, Sequence[tuple[float, float, str]]]) -> str:
    """A row for each name, with a bar from start to finish for each span, coloured by its kind."""
    frame = _Frame(max(end, 1), len(rows), 0)
    frame.time_axis()
    kinds = sorted({kind for row in rows.values() for _, _, kind in row})
    keys = {kind: f"c{(n + 1) % COLOURS}" for n, kind in enumerate(kinds)}
    for n, (name, row) in enumerate(rows.items()):
        frame.rule(n + 0.5, name)
        for start, finish, kind in row:
            tip = f"{name}: {kind}, {minutes(start)} to {minutes(finish)}"
            frame.box((start, finish), (n + 0.3, n + 0.7), keys[kind], tip)
    return frame.svg(title) + _legend(keys)


def _legend(keys: Mapping[str, str]) -> str:
    items = (f'<span><i class="{kind}"></i>{escape(name)}</span>' for name, kind in keys.items())
    return f'<p class="legend">{"".join(items)}</p>'
