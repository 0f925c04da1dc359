"""Sliders for the notebooks."""

import base64
import inspect
from collections.abc import Callable
from html import escape
from typing import Any

import ipywidgets
import matplotlib.pyplot as plt
from IPython.display import display
from IPython.utils.capture import capture_output


def interact(draw: Callable[..., object], **controls: Any) -> None:
    """Show a control for each keyword, above the figures and text that ``draw`` makes of them.

    Controls are given as to ``ipywidgets.interact``. Unlike that, this uses no ``Output`` widget,
    which hides exceptions from papermill and now and then makes it hang.
    """
    parameters = inspect.signature(draw).parameters
    widgets = {}
    for name, control in controls.items():
        default = parameters[name].default if name in parameters else inspect.Parameter.empty
        widget = widgets[name] = ipywidgets.interactive.widget_from_abbrev(control, default)
        widget.description = widget.description or name
        widget.style.description_width = "initial"
        if widget.has_trait("continuous_update"):
            widget.continuous_update = False
    view = ipywidgets.HTML()

    def render(_: object = None) -> None:
        with capture_output() as captured:
            draw(**{name: widget.value for name, widget in widgets.items()})
            plt.show()
        pictures = [out.data["image/png"] for out in captured.outputs if "image/png" in out.data]
        text = [png if isinstance(png, str) else base64.b64encode(png).decode() for png in pictures]
        view.value = f'<pre style="line-height: 1.3">{escape(captured.stdout)}</pre>' + "".join(
            f'<img alt="figure" style="max-width: 100%" src="data:image/png;base64,{png}">'
            for png in text
        )

    render()
    for widget in widgets.values():
        widget.observe(render, names="value")
    display(ipywidgets.VBox([*widgets.values(), view]))
