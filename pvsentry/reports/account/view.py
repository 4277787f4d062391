"""An account as a page and the terminal show it."""

from dataclasses import dataclass
from functools import cached_property

from markupsafe import Markup

from pvsentry.model.plant import Tariff
from pvsentry.model.results.account import Cleaner, Soiling
from pvsentry.reports import wording
from pvsentry.reports.account import sentences
from pvsentry.reports.account.charts import trend_charts
from pvsentry.reports.account.period import Period
from pvsentry.reports.account.waterfall import Waterfall
from pvsentry.reports.screen import Screen
from pvsentry.reports.wording import fine_percent

MOST_DEVICES = 5


@dataclass(frozen=True)
class AccountView:
    period: Period
    tariff: Tariff | None

    @property
    def balance(self) -> str:
        return sentences.balance(self.period)

    @property
    def footing(self) -> list[str]:
        return sentences.footing(self.period)

    @cached_property
    def waterfall(self) -> Waterfall:
        return Waterfall.of(self.period, self.tariff)

    @cached_property
    def charts(self) -> dict[str, Markup]:
        return trend_charts(self.period)

    @property
    def ratios(self) -> list[tuple[str, str, str]]:
        """The name, value and meaning of each that is known."""
        period = self.period
        ratios = (
            (
                "Performance ratio",
                period.performance_ratio,
                f"In {wording.amount(period.irradiation_kwh_m2)} kWh/m² of light",
            ),
            ("Availability", period.availability, "By energy"),
            ("Soiling ratio", period.soiling_ratio, "100 % is clean"),
        )
        return [(name, fine_percent(value), meaning) for name, value, meaning in ratios if value is not None]

    @property
    def dust(self) -> str:
        """As it stood on the last day that tells; empty if none does."""
        known = [(day, account.soiling) for day, account in self.period.accounts.items() if account.soiling]
        if not known:
            return ""
        day, soiling = known[-1]
        seen = [
            f"{wording.short_day(on)} ({'rain' if by is Cleaner.RAIN else 'a wash, or rain at night'})"
            for on, by in sentences.cleanings(self.period).items()
        ]
        earlier = f" The data shows cleanings on {wording.some(seen, 8)}." if len(seen) > 1 else ""
        now = sentences.dust(soiling, day, self.tariff)
        return f"As of {wording.short_day(day)}, {wording.mid_sentence(now)}{earlier}"

    @property
    def dustiest(self) -> list[Soiling]:
        last = next((account for account in reversed([*self.period.accounts.values()]) if account.soiling), None)
        dusty = [each for each in last.device_soiling if 1 - each.ratio >= 2 * sentences.NOTABLE_DUST] if last else []
        return sorted(dusty, key=lambda each: each.ratio)[:MOST_DEVICES]

    def print_brief(self, screen: Screen) -> None:
        screen.paragraph(self.balance)
        if self.ratios:
            screen.paragraph(", ".join(f"{name.lower()} {value}" for name, value, _ in self.ratios).capitalize() + ".")
        if self.dust:
            screen.paragraph(self.dust)
