"""The LibreOffice Calc add-in: a small shim inside Calc, and a worker that runs pertq."""

SERVICE = "pertq.Calc"
