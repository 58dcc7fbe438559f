"""One self-contained page about a run, and its figures as files for a paper."""

import base64
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from html import escape
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hil.campaign.comparison import AGAINST, differences
from hil.campaign.definition import Campaign, Point, as_written, flattened
from hil.campaign.folder import DIFFERENCES, SUMMARY, Manifest, RunFolder
from hil.campaign.old_rates import NOTE
from hil.campaign.results import SCORED_NOTE, figures_in, summary_cells, summary_csv
from hil.errors import InputError
from hil.files.figures import save_figure
from hil.files.fonts import drawable, lettering
from hil.files.settings import validated, with_overrides
from hil.files.text import write_atomically
from hil.notebook import notebook_progress
from hil.progress import report_progress
from hil.report.layout import Row
from hil.report.pictures import Picture, pictures

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from hil.campaign.runner import Run

REPORT = "report.html"
FIGURES = "figures"

_MAX_ROWS = 2000
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c2126; background: #fff;
       max-width: 72rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere }
h1 { margin-bottom: 0 } h2 { margin-top: 2.2rem; border-bottom: 1px solid #d5dae0 }
.note, figcaption, small { color: #58626d } .warning { color: #a8320a; font-weight: 600 }
figure { margin: 1.2rem 0 } img { max-width: 100%; max-height: 80vh; zoom: 0.75 }
.scroll { overflow: auto; max-height: 36rem }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; overflow-wrap: normal }
th, td { padding: 0.15rem 0.7rem; text-align: left; border-bottom: 1px solid #e8ebee }
th { position: sticky; top: 0; background: #f3f5f7 } small { white-space: nowrap }
summary { cursor: pointer; margin: 0.5rem 0 }
"""


def write_report(folder: str | Path, **plot: Any) -> Path:
    """Write `report.html`, `trials.csv`, and each figure with its numbers.

    The run need not have finished. Keywords override the campaign's `[plot]`.
    """
    run = RunFolder(Path(folder))
    manifest, results = run.manifest(), run.results()
    campaign = _restyled(manifest.campaign, plot)
    rows = results.summary(campaign, campaign.points())
    compared = differences(campaign, campaign.points(), results)
    with notebook_progress("report"), lettering(campaign.plot.font, campaign.plot.font_pt):
        drawn = list(_sections(run.path, campaign, pictures(campaign, results, rows, compared)))
    run.write_trial_table(campaign)
    if results.has_corrected_rates:  # or the folder's tables would disagree with its report
        for name, table in {SUMMARY: rows, DIFFERENCES: compared}.items():
            if table:
                write_atomically(run.path / name, summary_csv(table))
    title = escape(campaign.name or run.path.resolve().name)
    page = [
        '<!doctype html>\n<html lang="en">\n<meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        '<meta http-equiv="Content-Security-Policy" '
        "content=\"default-src 'none'; img-src data:; style-src 'unsafe-inline'\">",
        f"<title>{title}</title>\n<style>{_STYLE}</style>\n<h1>{title}</h1>",
        *_overview(campaign, rows),
        *[f'<p class="note">{NOTE}</p>'] * results.has_corrected_rates,
        *_undrawn_labels(campaign, rows, compared),
        *drawn,
        "<h2>Summary</h2>",
        _summary(rows, SUMMARY),
        *_comparison(compared),
        "<h2>Failures and warnings</h2>",
        _failures(run, manifest),
        "<h2>Settings</h2>",
        *_settings(run, manifest),
        "</html>\n",
    ]
    write_atomically(run.path / REPORT, "\n".join(page))
    return run.path / REPORT


def run_figure(run: "Run", figure: str | None = None, **plot: Any) -> "Figure":
    """Draw one figure of a run's report, named as its files are; by default the first."""
    stored = RunFolder(run.folder)
    campaign = _restyled(stored.manifest().campaign, plot)
    results = stored.results()
    rows = results.summary(campaign, campaign.points())
    compared = differences(campaign, campaign.points(), results)
    if figure:  # it may be one that the report leaves out
        plot = {"figures": [figure.removesuffix("_difference").removesuffix("_polar")]}
        campaign = _restyled(campaign, plot)
    every = chain(*pictures(campaign, results, rows, compared).values())
    chosen = next((picture for picture in every if figure in (None, picture.stem)), None)
    if chosen is None:
        raise InputError(f"the run in {run.folder} has no results for {figure or 'a figure'}.")
    with lettering(campaign.plot.font, campaign.plot.font_pt):
        return chosen.draw()


def _restyled(campaign: Campaign, plot: Mapping[str, Any]) -> Campaign:
    given = {f"plot.{key}": value for key, value in plot.items() if value is not None}
    return validated(Campaign, with_overrides(campaign.model_dump(), given), "the report")


def _overview(campaign: Campaign, rows: list[Row]) -> Iterator[str]:
    done, total = sum(row["trials"] for row in rows), campaign.trials * len(rows)
    named_bench = f"on the bench {campaign.bench}" if campaign.bench else "on several benches"
    place = named_bench if campaign.on_bench else "in the simulator"
    yield (
        f'<p class="note">Run {escape(place)}. Points: {len(rows):,}. '
        f"Trials a point: {campaign.trials:,}. Seed: {campaign.seed}.</p>"
    )
    if "measured_gain" in rows[0]:
        yield f'<p class="note">{SCORED_NOTE}</p>'
    if done < total:
        yield f'<p class="warning">Incomplete: {done:,} of {total:,} trials have a result.</p>'


def _undrawn_labels(campaign: Campaign, rows: list[Row], compared: list[Row]) -> Iterator[str]:
    values = [row[name] for row in rows for name in campaign.columns]
    values += [row[AGAINST] for row in compared]
    texts = dict.fromkeys(value for value in values if isinstance(value, str))
    if tags := [(drawable(text), text) for text in texts if drawable(text) != text]:
        yield (
            '<p class="note">No installed font draws these labels, so the figures show a tag for '
            "each. Install a font of their script, such as Noto, and run hil report again.</p>"
        )
        yield _table(["in the figures", "label"], tags[:_MAX_ROWS])


def _sections(
    folder: Path, campaign: Campaign, sections: dict[str, list[Picture]]
) -> Iterator[str]:
    for heading, section in sections.items():
        if section:
            yield f"<h2>{heading}</h2>"
            yield from (_figure(folder, picture, campaign.plot.formats) for picture in section)


def _figure(folder: Path, picture: Picture, formats: Sequence[str]) -> str:
    report_progress(f"drawing {picture.title}")
    stem = re.sub(r"[^\w-]", "_", picture.stem)
    (folder / FIGURES).mkdir(exist_ok=True)
    figure = picture.draw()
    kinds = list(dict.fromkeys(["png", *formats]))
    for kind in kinds:
        save_figure(figure, folder / FIGURES / f"{stem}.{kind}")
    if picture.numbers:
        write_atomically(folder / FIGURES / f"{stem}.csv", summary_csv(picture.numbers))
    image = base64.b64encode((folder / FIGURES / f"{stem}.png").read_bytes()).decode()
    return (
        f'<figure><img alt="{escape(picture.title)}" src="data:image/png;base64,{image}">\n'
        f"<figcaption>{escape(picture.caption)} Saved as {FIGURES}/{stem}.{', .'.join(kinds)}, "
        "with its numbers in .csv.</figcaption></figure>"
    )


def _comparison(compared: list[Row]) -> Iterator[str]:
    if compared:
        yield "<h2>Differences on the same channels</h2>"
        yield (
            '<p class="note">Each figure is that of the row\'s point minus that of the point under '
            f'"{AGAINST}". Where its 95% interval holds 0, the run does not tell them apart.</p>'
        )
        yield _summary(compared, DIFFERENCES)


def _summary(rows: list[Row], file: str) -> str:
    figures = figures_in(rows[0])
    ends = {name + end for name in figures for end in ("_low", "_high")}
    names = [name for name in rows[0] if name not in ends]

    def cell(cells: dict[str, str], name: str) -> str:
        if name not in figures or (low := cells[f"{name}_low"]) == (high := cells[f"{name}_high"]):
            return escape(cells[name])
        return f"{cells[name]}<br><small>{low} to {high}</small>"

    shown = summary_cells(rows[:_MAX_ROWS], digits=4)
    by_name = (dict(zip(rows[0], cells, strict=True)) for cells in shown)
    more = f"<p>{file} has all {len(rows):,} rows.</p>" if len(rows) > _MAX_ROWS else ""
    return _markup_table(names, ([cell(cells, n) for n in names] for cells in by_name)) + more


def _failures(run: RunFolder, manifest: Manifest) -> str:
    """List each message once for each point."""
    counts: Counter[tuple[str, str]] = Counter()
    last_time = {}
    for event in run.events():
        if event.get("message"):
            options = manifest.points.get(str(event.get("point")))
            kind = "" if options is None else Point(options).describe(), str(event["message"])
            counts[kind] += 1
            last_time[kind] = event.get("time")
    if not counts:
        return "<p>None.</p>"
    lines = [(*kind, count, last_time[kind]) for kind, count in counts.most_common(_MAX_ROWS)]
    return _table(["point", "message", "times", "last seen"], lines)


def _settings(run: RunFolder, manifest: Manifest) -> Iterator[str]:
    campaign = manifest.campaign
    yield _table(["setting", "value"], flattened(campaign.model_dump(exclude_defaults=True)))
    readback = next((e for e in run.events() if e.get("event") == "readback"), {})
    in_force = manifest.settings | campaign.fixed
    sections: dict[str, Mapping[str, Any]] = {
        "Settings that do not vary": {
            n: v for n, v in in_force.items() if n not in campaign.columns
        },
        "Device read-back at the start": readback.get("devices", {}),
        "Input files (SHA-256)": manifest.inputs,
        "Versions": manifest.versions,
    }
    for heading, values in sections.items():
        if values:
            table = _table(["name", "value"], flattened(values))
            yield f"<details><summary>{heading}</summary>{table}</details>"


def _table(header: Sequence[str], lines: Iterable[Sequence[Any]]) -> str:
    return _markup_table(header, ([escape(as_written(cell)) for cell in line] for line in lines))


def _markup_table(header: Sequence[str], lines: Iterable[Sequence[str]]) -> str:
    """Cells are markup, so the caller escapes them."""
    head = "".join(f"<th>{escape(name)}</th>" for name in header)
    body = "\n".join(f"<tr><td>{'</td><td>'.join(line)}</td></tr>" for line in lines)
    return f'<div class="scroll"><table>\n<tr>{head}</tr>\n{body}\n</table></div>'
