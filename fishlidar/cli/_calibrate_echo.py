"""The `calibrate` commands that lead from echoes and school areas to fish."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from fishlidar.cli._answer import AsJson, PlotFile, print_answer
from fishlidar.core.errors import InputError, SettingsError

app = typer.Typer()


@contextmanager
def _about(path: Path) -> Iterator[None]:
    """Name the file whose numbers could not be fitted."""
    try:
        yield
    except SettingsError as error:
        raise InputError(f"{path}: {error}") from None


@app.command()
def echo_fit(
    pairs: Annotated[
        Path, Argument(help="CSV of echo and density; or of echo, count, sailed_nmi, depth_m.")
    ],
    beam_width_deg: Annotated[
        float | None, Option(help="For counts of single fish: the full angle in which they show.")
    ] = None,
    as_json: AsJson = False,
    plot: PlotFile = None,
) -> None:
    """Fit Nakken's density = C·M + d to integrated echoes M and known densities."""
    from dataclasses import asdict

    from fishlidar.calibration import counted_density, fit_echo_calibration
    from fishlidar.formats import read_table

    table = read_table(pairs, ["echo", "density"], ["echo", "count", "sailed_nmi", "depth_m"])
    if bool(table.layout) != (beam_width_deg is not None):
        raise InputError(f"{pairs}: counts of single fish need --beam-width-deg; densities do not")
    echo, remark = table.numbers("echo", minimum=0), ""
    if beam_width_deg is None:
        density = table.numbers("density", minimum=0)
    else:
        strip = table.numbers("sailed_nmi", above=0), table.numbers("depth_m", above=0)
        count = table.numbers("count", minimum=0)
        density = counted_density(count, *strip, beam_width_deg).astype(float)
        remark = "Densities are fish per nmi², in the strip that the beam swept at their depth."
    with _about(pairs):
        fit = fit_echo_calibration(echo, density)
    if plot:
        from fishlidar.display import save_fit

        labels = ("Integrated echo, M", "Density")
        save_fit(plot, echo, density, fit.density(echo), labels, log=False, inputs=[pairs])
    print_answer({**asdict(fit), "pairs": len(table)}, as_json=as_json, remark=remark)


@app.command()
def echo_density(
    echo: Annotated[list[float], Argument(help="Integrated echoes M.")],
    c: Annotated[float, Option("--c", help="Density for each unit of echo.")],
    d: Annotated[float, Option("--d", help="Lowest density that can be recorded.")] = 0.0,
    as_json: AsJson = False,
) -> None:
    """Turn integrated echoes into densities with a known C and d."""
    import pandas as pd

    from fishlidar.calibration import EchoCalibration

    table = pd.DataFrame({"echo": echo, "density": EchoCalibration(c, d).density(echo)})
    print_answer({"c": c, "d": d}, table, as_json=as_json)


@app.command()
def echo_length(
    calibrations: Annotated[Path, Argument(help="CSV with the columns length_cm and c.")],
    length_cm: Annotated[float | None, Option(help="Also give C at this length.")] = None,
    as_json: AsJson = False,
    plot: PlotFile = None,
) -> None:
    """Fit the length law C = coefficient · length^−b to one species' calibrations."""
    from dataclasses import asdict

    from fishlidar.calibration import fit_length_law
    from fishlidar.formats import read_table

    table = read_table(calibrations, ["length_cm", "c"])
    length, c = table.numbers("length_cm", above=0), table.numbers("c", above=0)
    with _about(calibrations):
        law = fit_length_law(length, c)
    values = asdict(law) | {"worst_relative_misfit": float(abs(law.c(length) / c - 1).max())}
    if length_cm is not None:
        values["c"] = float(law.c(length_cm))
    if plot:
        from fishlidar.display import save_fit

        labels = ("Fish length (cm)", "C")
        save_fit(plot, length, c, law.c(length), labels, log=True, inputs=[calibrations])
    print_answer(values, as_json=as_json)


@app.command()
def echo_transfer(
    c: Annotated[float, Option("--c", help="The known calibration.")],
    species: Annotated[str, Option(help="The fish that it was made on, such as cod.")],
    length_cm: Annotated[float, Option(help="Their length.")],
    to_species: Annotated[str, Option(help="The fish that C is wanted for.")],
    to_length_cm: Annotated[float, Option(help="Their length.")],
    as_json: AsJson = False,
) -> None:
    """Carry a 38 kHz echo sounder's C to another species or length. Not for lidar."""
    from fishlidar.calibration import acoustic_fish_factor, acoustic_instrument_factor, is_measured

    instrument = acoustic_instrument_factor(c, species, length_cm)
    fish = acoustic_fish_factor(to_species, to_length_cm)
    remarks = ["Nakken's table holds for echo sounders at 38 kHz, and not for lidar."]
    remarks += [
        f"His value for {name} of {length:g} cm is extrapolated."
        for name, length in ((species, length_cm), (to_species, to_length_cm))
        if not is_measured(name, length)
    ]
    values = {"c": instrument * fish, "instrument_factor": instrument, "fish_factor": fish}
    print_answer(values, as_json=as_json, remark=" ".join(remarks))


@app.command()
def echo_mixture(
    hauls: Annotated[Path, Argument(help="CSV with the columns species, length_cm and count.")],
    c: Annotated[float, Option("--c", help="The known calibration.")],
    species: Annotated[str, Option(help="The fish that it was made on, such as cod.")],
    length_cm: Annotated[float, Option(help="Their length.")],
    echo: Annotated[float | None, Option(min=0, help="An integrated echo M, to share out.")] = None,
    as_json: AsJson = False,
) -> None:
    """Give a 38 kHz echo sounder's C for the mixture of fish in some hauls. Not for lidar."""
    from fishlidar.calibration import acoustic_instrument_factor, acoustic_mixture, read_hauls

    instrument = acoustic_instrument_factor(c, species, length_cm)
    caught = read_hauls(hauls)
    with _about(hauls):
        factor, table = acoustic_mixture(caught)
    values = {"c": instrument * factor, "instrument_factor": instrument, "fish_factor": factor}
    if echo is not None:
        values["density"] = instrument * factor * echo
        table["density"] = table["share"] * values["density"]
    remark = "Nakken's table holds for echo sounders at 38 kHz. For lidar, use `survey --hauls`."
    if not table["measured"].all():
        remark += " Where `measured` is False, his value is extrapolated."
    print_answer(values, table, as_json=as_json, remark=remark)


@app.command()
def echo_lidar(
    length_cm: Annotated[float, Option(help="Length of the fish.")],
    reflectivity: Annotated[float, Option(help="Of the fish, from 0 to 1.")] = 0.13,
    depolarisation: Annotated[float, Option(help="Cross-polarised share of its echo.")] = 0.3,
    as_json: AsJson = False,
) -> None:
    """Give a calibrated lidar's C, from the fish's length and reflectivity."""
    import pandas as pd

    from fishlidar.core.model import validate
    from fishlidar.survey import FishSettings

    given = {"length_cm": length_cm, "reflectivity": reflectivity, "depolarisation": depolarisation}
    fish = validate(FishSettings, given, "options")
    table = pd.DataFrame({"polarisation": ["cross", "co", "none"]})
    table["backscatter_m2_sr"] = table["polarisation"].map(fish.backscatter_m2_sr)
    table["c"] = 1e6 / table["backscatter_m2_sr"]
    remark = "c is fish per km² for an echo of 1 per sr. `survey` applies this law by itself."
    print_answer({"area_m2": fish.area_m2}, table, as_json=as_json, remark=remark)


@app.command()
def school_area(
    catches: Annotated[Path, Argument(help="CSV with area_m2, and biomass_kg or biomass_t.")],
    as_json: AsJson = False,
    plot: PlotFile = None,
) -> None:
    """Refit Misund's regression of school biomass on area to your own catches."""
    from dataclasses import asdict

    from fishlidar.calibration import read_catches

    area, biomass, regression = read_catches(catches)
    if plot:
        from fishlidar.display import save_fit

        median = regression.biomass_kg(area) / regression.mean_factor
        labels = ("School area (m²)", "Biomass (kg)")
        save_fit(plot, area, biomass, median, labels, log=True, inputs=[catches])
    values = asdict(regression)["fit"] | {"mean_factor": regression.mean_factor}
    del values["mean_x"]
    remark = "log₁₀ kg = slope · log₁₀ m² + intercept. `survey` and `sonar` use it with --catches."
    print_answer(values, as_json=as_json, remark=remark)
