"""`fishlidar calibrate`: the bench fits. The echo-integration commands are mounted beside them."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from fishlidar.cli import _calibrate_echo
from fishlidar.core.errors import OutputError, SettingsError

if TYPE_CHECKING:
    from fishlidar.calibration import Calibration

app = typer.Typer(
    no_args_is_help=True,
    help="Fit an instrument's constants, and the fish that an echo stands for.",
)
app.add_typer(_calibrate_echo.app)


def _per_step(text: str) -> Any:
    return typer.Option(metavar="X[,X...]", help=text, rich_help_panel="One value, or one a step")


Inputs = Annotated[
    list[Path],
    typer.Argument(metavar="INPUT...", help="A CSV table, or one recording for each step."),
]
Profile = Annotated[
    str, typer.Option(metavar="FILE", help="Profile to start from: a file, or a shipped name.")
]
Output = Annotated[
    Path,
    typer.Option(
        "--output", "-o", metavar="FILE.toml", help="New profile; the plot is saved beside it."
    ),
]
Channel = Annotated[str | None, typer.Option(metavar="NAME", help="Fit only this channel.")]
Voltage = Annotated[str | None, _per_step("PMT voltage, if the input does not hold it.")]


@app.command("log-amp")
def log_amplifier(
    inputs: Inputs,
    profile: Profile,
    output: Output,
    channel: Channel = None,
    source_v: Annotated[
        str | None, _per_step("Size of the source, ahead of the attenuator.")
    ] = None,
    attenuation_db: Annotated[str | None, _per_step("Attenuation; 20 dB is a tenth.")] = None,
) -> None:
    """Step 1: fit the log amplifier's law to a stepped-attenuation series."""
    from fishlidar.calibration import calibrate_log_amplifier

    fit = partial(calibrate_log_amplifier, inputs, channel=channel)
    _run(fit, profile, output, source_v=source_v, attenuation_db=attenuation_db)


@app.command("pmt-gain")
def pmt_gain(
    inputs: Inputs,
    profile: Profile,
    output: Output,
    channel: Channel = None,
    pmt_voltage_v: Voltage = None,
    cathode_current_a: Annotated[
        str | None, _per_step("Photocathode current in full light; without it, only the shape.")
    ] = None,
    light: Annotated[str | None, _per_step("Share of the full light; 0 is a dark reading.")] = None,
) -> None:
    """Step 2: fit the photomultiplier's gain curve to a voltage sweep under steady light."""
    from fishlidar.calibration import calibrate_pmt_gain

    _run(
        partial(calibrate_pmt_gain, inputs, channel=channel),
        profile,
        output,
        pmt_voltage_v=pmt_voltage_v,
        cathode_current_a=cathode_current_a,
        light=light,
    )


@app.command("system-constant")
def system_constant(
    inputs: Inputs,
    profile: Profile,
    output: Output,
    channel: Channel = None,
    range_m: Annotated[str | None, _per_step("Distance to the target, in air.")] = None,
    reflectivity: Annotated[str | None, _per_step("Of the matt target, from 0 to 1.")] = None,
    optical_density: Annotated[str | None, _per_step("Of the filter; by default none.")] = None,
    depolarisation: Annotated[
        str | None, _per_step("Cross-polarised share of the echo; by default 0.5.")
    ] = None,
    pmt_voltage_v: Voltage = None,
    reflectivity_error: Annotated[
        float, typer.Option(metavar="X", help="Standard error of the reflectivity.")
    ] = 0.0,
) -> None:
    """Step 3: find the system constant from a target of known reflectivity."""
    from fishlidar.calibration import calibrate_system_constant

    _run(
        partial(
            calibrate_system_constant,
            inputs,
            channel=channel,
            reflectivity_error=reflectivity_error,
        ),
        profile,
        output,
        range_m=range_m,
        reflectivity=reflectivity,
        optical_density=optical_density,
        depolarisation=depolarisation,
        pmt_voltage_v=pmt_voltage_v,
    )


def _run(
    fit: Callable[..., "Calibration"], profile: str, output: Path, **lists: str | None
) -> None:
    from fishlidar.calibration import load_profile, save_profile, with_error
    from fishlidar.display import save_residual_plot

    conditions = {name: _numbers(name, text) for name, text in lists.items() if text is not None}
    calibration = fit(load_profile(profile), **conditions)
    if output.suffix.lower() != ".toml":
        raise OutputError(f"{output}: a profile's name must end in .toml")
    named = calibration.profile.model_copy(update={"name": output.stem})
    save_profile(named, output, [*calibration.inputs, Path(profile)])
    plot = output.with_suffix(".png")
    save_residual_plot(calibration, plot)
    for one in calibration.fits:
        typer.echo(f"{one.channel}: {len(one.setting)} steps, residuals {one.scatter_percent:.2f}%")
        for name, constant in one.constants.items():
            typer.echo(f"  {name} = {with_error(*constant)}")
        for note in one.notes:
            typer.echo(f"  note: {note}")
    typer.echo(f"Wrote {output} and {plot}")


def _numbers(name: str, text: str) -> list[float]:
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        option = "--" + name.replace("_", "-")
        raise SettingsError(f"{option} is '{text}'; give numbers such as 1.5 or 0,5,10") from None
