"""The `[navigation]` table of the settings."""

from pydantic import Field

from fishlidar.core.model import Model


class NavigationSettings(Model):
    """How pulses are placed along the track."""

    ground_speed_m_s: float = Field(
        80.0,
        ge=1,
        le=300,
        description="Usual speed. It sizes the windows along the track, and gives distances where"
        " there are no positions.",
    )
    max_fix_gap_s: float = Field(
        3.0, gt=0, le=30, description="Positions are not interpolated between fixes further apart."
    )
    max_pulse_gap_s: float = Field(
        1.0, gt=0, description="A longer time without pulses ends every window."
    )
    turn_rate_deg_s: float = Field(1.5, gt=0, description="A faster change of course is a turn.")
