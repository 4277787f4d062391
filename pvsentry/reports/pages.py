"""The Jinja environment of every page. All that a template prints is escaped unless it is Markup."""

from functools import cache

from jinja2 import ChoiceLoader, Environment, PackageLoader, StrictUndefined, select_autoescape

from pvsentry import __version__
from pvsentry.reports import wording, work
from pvsentry.reports.inspection.facts import facts_of, picture_caption, picture_chart

_FILTERS = (
    wording.amount,
    wording.day,
    wording.energy,
    wording.fine_percent,
    wording.hours,
    wording.lost_so_far,
    wording.money,
    wording.percent,
    wording.period,
    wording.place,
    wording.printable,
    wording.short_day,
    wording.mid_sentence,
)


@cache
def environment(*packages: str) -> Environment:
    """Finds templates in the `templates` folder of each given package, and then in that of the reports.

    Filters are the functions of `wording` under their own names, but `kind` is `title` and `counted` is `count`.
    Only templates named *.txt are not escaped.
    """
    pages = Environment(
        loader=ChoiceLoader([PackageLoader(package) for package in (*packages, "pvsentry.reports")]),
        autoescape=select_autoescape(disabled_extensions=("txt",), default=True),
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        auto_reload=False,
    )
    pages.filters.update({function.__name__: function for function in _FILTERS})
    pages.filters.update(kind=wording.title, counted=wording.count)
    pages.filters.update(facts=facts_of, picture_caption=picture_caption, picture_chart=picture_chart)
    pages.globals.update(version=__version__, urgency=wording.URGENCY, work=work)
    return pages


def render(template: str, /, **context: object) -> str:
    return environment().get_template(template).render(context)
