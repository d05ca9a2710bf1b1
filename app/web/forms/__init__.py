"""Forms that are built from a Pydantic model's schema.

    form = Form(Station, suggestions={"timezone": zones})
    draft = form.filled(station)           # or form.filled(), for an empty one
    draft = form.submitted(visit.form)
    try:
        station = parse_data(Station, draft.read())
    except InvalidInput as error:
        draft.refuse(error)

A template writes `{{ draft.html() }}` inside its `<form>`. An input is named by its path, as in
`battery.power_mw` or `reserves.0.name`.
"""

from app.web.forms.form import Draft, Form

__all__ = ["Draft", "Form"]
