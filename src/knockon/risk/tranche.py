"""A slice of the loss between two shares of the exposure."""

from __future__ import annotations

from knockon.risk.distribution import LossDistribution, law_of


def tranche_figures(
    loss: LossDistribution, attachment: float, detachment: float
) -> dict[str, float]:
    """For a tranche between two amounts of money: what it loses, and its chance of being hit."""
    points, width = law_of(loss), detachment - attachment
    expected = points.stop_loss(attachment) - points.stop_loss(detachment)
    deviations = points.stop_loss_deviations(attachment) - points.stop_loss_deviations(detachment)
    return {
        "expected_loss": expected,
        "expected_loss_se": points.error(deviations, expected),
        "expected_loss_rate": expected / width if width else 0.0,
        "expected_loss_rate_se": points.error(deviations, expected) / width if width else 0.0,
        "hit_probability": loss.tail_probability(attachment),
        "hit_probability_se": loss.tail_probability_se(attachment),
    }
