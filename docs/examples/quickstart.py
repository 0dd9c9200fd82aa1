"""Forecast monthly US strikes in one call, then compare INAR variants and summarise the best."""

from importlib.util import find_spec

import countar as ca

strikes = ca.datasets.load("strikes")["count"].rename("strikes")

fit = ca.auto_fit(strikes)
print(fit.summary())
print("\nForecast:", fit.get_forecast(6).summary_frame().round(2).to_string(), sep="\n")

selection = ca.select_model(strikes)
print("\nThe best variants by BIC:", selection.table.head(6).round(2).to_string(), sep="\n")
print("", selection.best.summary(), sep="\n")

if find_spec("matplotlib"):
    fit.plot_predict(start="1977-01", end="1977-12").savefig("quickstart.png", dpi=150)
    print("\nSaved the forecast's plot as quickstart.png.")
else:
    print("\nInstall the plot extra to get a figure too.")
