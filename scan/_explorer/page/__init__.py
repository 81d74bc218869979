"""The page: Bokeh's models, kept in step with an `ExplorerSession`."""
