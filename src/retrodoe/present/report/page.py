"""A document as one HTML page that runs no script and fetches nothing."""

import base64
from itertools import count

from retrodoe.present.document import Document
from retrodoe.present.html import render
from retrodoe.present.pictures import Picture

_PIXELS_AN_INCH = 92  # three main effects, or two maps, then stand side by side


def page(document: Document) -> str:
    tables, figures = count(1), count(1)
    return render(
        "report.html",
        document=document,
        kind=lambda block: type(block).__name__,
        image=_image,
        next_table=lambda: next(tables),
        next_figure=lambda: next(figures),
    )


def _image(picture: Picture) -> dict[str, object]:
    image = picture.render("svg")
    width, height = (round(side * _PIXELS_AN_INCH) for side in image.size)
    source = "data:image/svg+xml;base64," + base64.b64encode(image.data).decode()
    return {"src": source, "width": width, "height": height}
