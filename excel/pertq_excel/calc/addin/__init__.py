"""Copied into the extension and run by LibreOffice's own Python, which has no pertq and may be old.

Import only the standard library, UNO and these modules.
"""
