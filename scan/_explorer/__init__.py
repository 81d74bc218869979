"""The explorer: a live map in the browser. Only `page` and `server` need Bokeh."""
