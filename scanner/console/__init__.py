"""The browser console: a thin layer over `scanner.api` and its `Operator`.

    browser <-> server (pages, widgets, `State`) <-> `Station` <-> a process that owns the devices
                                                 <-> `Background` processes that plan and draw

The server itself does nothing slow, so Stop always gets through.
"""
