"""`fishlidar survey` and `fishlidar sonar`: from schools to tonnes."""

import math
import shutil
import textwrap
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Argument, Option

from fishlidar.cli._answer import FORMAT_VERSION, AsJson, number, print_answer, print_json

if TYPE_CHECKING:
    from fishlidar.survey import Survey

app = typer.Typer()

Catches = Annotated[
    Path | None, Option(help="CSV of area_m2 and biomass_kg, to refit Misund's regression to.")
]
_ESTIMATES = {
    "schools": "Detectable schools",
    "biomass_area_t": "Tonnes from area",
    "biomass_echo_t": "Tonnes from echo",
}


@app.command()
def survey(
    detections: Annotated[list[Path], Argument(help="Detections files of one survey.")],
    output: Annotated[
        Path | None, Option("--output", "-o", help="Folder for the tables and the map.")
    ] = None,
    config: Annotated[Path | None, Option(help="Survey settings, as TOML.")] = None,
    review: Annotated[
        list[Path] | None, Option(help="Verdicts saved from a report; repeat for several.")
    ] = None,
    depths: Annotated[
        str | None, Option(help="Lo's depths of schools: day, night, or sun (the default).")
    ] = None,
    mean_depth: Annotated[float | None, Option(help="Mean depth of schools' tops, in m.")] = None,
    depth_table: Annotated[Path | None, Option(help="CSV of top_m, bottom_m, schools.")] = None,
    water_depth: Annotated[float | None, Option(help="In m, where no bottom is seen.")] = None,
    strata: Annotated[Path | None, Option(help="Polygons to raise to: CSV or GeoJSON.")] = None,
    area_km2: Annotated[float | None, Option(help="One region's area, to raise to.")] = None,
    catches: Catches = None,
    length_cm: Annotated[float | None, Option(help="Length of the fish.")] = None,
    weight_g: Annotated[float | None, Option(help="Weight of one fish.")] = None,
    reflectivity: Annotated[float | None, Option(help="Of the fish, from 0 to 1.")] = None,
    as_json: AsJson = False,
) -> None:
    """Estimate density and biomass, with intervals, from detections."""
    from fishlidar.survey import estimate_survey, load_survey_settings

    settings = load_survey_settings(config).changed(
        fish={"length_cm": length_cm, "weight_g": weight_g, "reflectivity": reflectivity},
        depths=depths,
        mean_depth_m=mean_depth,
        depth_table=depth_table,
        water_depth_m=water_depth,
        strata=strata,
        area_km2=area_km2,
        catches=catches,
    )
    result = estimate_survey(detections, settings, reviews=review or [])
    if output:
        from fishlidar.display import save_survey_map
        from fishlidar.survey import write_survey

        write_survey(result, output)
        save_survey_map(result, output / "map.png")
    if as_json:
        print_json(
            {
                "total": result.total,
                "strata": result.strata.to_dict("records"),
                "left_out_km": result.left_out_km,
                "assumptions": result.assumptions,
                "cautions": result.cautions,
            }
        )
        return
    _print_survey(result)
    typer.echo(
        f"\nTables and map: {output}" if output else "\nFor the tables and a map, add -o DIR."
    )


def _print_survey(result: "Survey") -> None:
    from fishlidar.survey import describe_left_out

    total = result.total

    def estimate(name: str) -> str:
        mean, low, high = (total[name + end] for end in ("", "_low", "_high"))
        text = number(mean, 3)
        return f"{text} ({number(low, 3)} to {number(high, 3)})" if high > 0 else text

    left_out = describe_left_out(result.left_out_km)
    typer.echo(f"Effort: {total['effort_km']:.1f} km; left out: {left_out or 'none'}")
    typer.echo(
        f"Schools seen: {total['schools_seen']}; mean α {number(total['alpha_per_m'], 3)} per m;"
        f" fraction detected, q: {number(total['q'], 2)}\n"
    )
    area = total["area_km2"]
    rows = [
        (
            f"With {result.settings.confidence * 100:g}% intervals",
            "per km²",
            "no total" if math.isnan(area) else f"in {number(float(area))} km²",
        ),
        *(
            (label, estimate(f"{name}_per_km2"), estimate(name))
            for name, label in _ESTIMATES.items()
        ),
        (f"Echo ({'1/sr' if result.calibrated else 'A m, relative'})", estimate("echo"), ""),
    ]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        typer.echo("  ".join(map(str.ljust, row, widths)).rstrip())
    if len(result.strata) > 1:
        columns = ["stratum", "area_km2", "effort_km", "schools_seen", *_ESTIMATES]
        typer.echo()
        print_answer({}, result.strata[columns].dropna(axis=1, how="all"), as_json=False)
    _print_list("Assumed", result.assumptions)
    _print_list("Take care", result.cautions)


def _print_list(title: str, items: list[str]) -> None:
    width = min(max(shutil.get_terminal_size().columns, 40), 100)
    if items:
        typer.echo(f"\n{title}:")
    for item in items:
        typer.echo(
            textwrap.fill(f"- {item}", width, subsequent_indent="  ", break_on_hyphens=False)
        )


@app.command()
def sonar(
    schools: Annotated[
        Path, Argument(help="CSV of reading, range_m and beams, or of area_m2; square, species.")
    ],
    effort: Annotated[
        Path | None, Option(help="CSV of square, sailed_nmi and area_nmi2, to raise to squares.")
    ] = None,
    scale_m2: Annotated[float | None, Option(help="Area of one unit of the reading.")] = None,
    catches: Catches = None,
    strip_m: Annotated[float, Option(help="Full width of the strip searched.")] = 600.0,
    beam_width_deg: Annotated[float, Option(help="Of one beam.")] = 6.0,
    pulse_ms: Annotated[float, Option(help="Length of the pulse.")] = 5.0,
    sound_speed: Annotated[float, Option(help="In m/s.")] = 1500.0,
    output: Annotated[Path | None, Option("--output", "-o", help="Folder for the tables.")] = None,
    as_json: AsJson = False,
) -> None:
    """Estimate biomass from a ship's sonar table of schools, by Misund's method."""
    from fishlidar.calibration import AreaRegression, read_catches
    from fishlidar.formats import write_table
    from fishlidar.survey import describe_regression, estimate_sonar_survey

    regression = read_catches(catches)[2] if catches else AreaRegression()
    result = estimate_sonar_survey(
        schools,
        effort,
        scale_m2=scale_m2,
        regression=regression,
        strip_m=strip_m,
        beam_width_deg=beam_width_deg,
        pulse_s=pulse_ms / 1e3,
        sound_speed_m_s=sound_speed,
    )
    tables = {"schools": result.schools, **({"squares": result.squares} if effort else {})}
    if output:
        inputs = [path for path in (schools, effort, catches) if path]
        for name, table in tables.items():
            write_table(
                output / f"sonar-{name}.csv", table.assign(format_version=FORMAT_VERSION), inputs
            )
    biomass = result.schools["biomass_t"]
    values = {"schools": int(biomass.count()), "seen_t": biomass.sum()}
    if effort:
        by_species = result.squares.groupby("species")["total_t"].sum()
        values["total_t"] = by_species.sum()
        if len(by_species) > 1:
            values |= {f"total_t_{name}": total for name, total in by_species.items()}
    remark = "\n".join([*result.remarks, describe_regression(regression)])
    print_answer(
        values, result.squares if effort else result.schools, as_json=as_json, remark=remark
    )
