"""The explorer: a live map in the browser.

An `ExplorerSession` turns each `ViewSpec` into results, those into a `Raster`, and that into a `Picture`.
Only `page` and `server` need Bokeh.
"""
