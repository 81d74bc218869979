"""What the user can take from the page: command lines, and files."""

import numpy as np
from bokeh.layouts import row
from bokeh.models import ColumnDataSource, CustomJS
from bokeh.models.widgets import Button

from scan._explorer.page import markup
from scan._explorer.session import Download

_COPY = """
const text = new DOMParser().parseFromString(line.text, "text/html").body.textContent
navigator.clipboard.writeText(text)
"""
_DOWNLOAD = """
if (!cb_obj.data.name.length) return
const link = document.createElement("a")
link.href = URL.createObjectURL(new Blob([cb_obj.data.content[0]]))
link.download = cb_obj.data.name[0]
link.click()
setTimeout(() => URL.revokeObjectURL(link.href), 60000)
"""


class CommandLine:
    """A command in a box, with a button that copies it. It is hidden while there is none."""

    def __init__(self, name: str) -> None:
        box = {"background": "#f3f3f3", "padding": "4px 6px", "max-height": "5.5em", "overflow-y": "auto"}
        self._line = markup.block(name, markup.CODE | box | {"user-select": "all", "min-width": "0"})
        copy = Button(name=f"copy {name}", label="Copy", margin=(2, 5))
        copy.js_on_click(CustomJS(args={"line": self._line}, code=_COPY))
        self.layout = row(self._line, copy, sizing_mode="stretch_width")

    def show(self, command: str) -> None:
        self.layout.visible = bool(command)
        self._line.text = markup.unbroken(command)


class Downloads:
    """Sends files over the page's own connection, so that they arrive on the browser's machine."""

    def __init__(self) -> None:
        self.source = ColumnDataSource({"name": [], "content": []})
        self.source.js_on_change("data", CustomJS(code=_DOWNLOAD))
        self._sent: Download | None = None

    def send(self, download: Download | None) -> None:
        """Has the browser save the file, unless it has been sent already."""
        if download and download is not self._sent:
            self._sent = download
            self.source.data = {"name": [], "content": []}  # or the same file again would be no change
            self.source.data = {
                "name": [download.name],
                "content": [np.frombuffer(download.content, np.uint8)],
            }
