"""The 35 indices as the methodologies' tables give them: launch date, first value date, base date and base value."""


def _terms(symbols, launch, base, value=1000, first=None):
    return dict.fromkeys(symbols.split(), (launch, first or base, base, value))


TERMS = {
    **_terms("CD20", "2024-01-12", "2022-10-04", first="2017-12-29"),
    **_terms("CD20XB", "2025-11-24", "2022-10-04", first="2022-04-04"),
    **_terms("CD10 CD10C", "2025-07-10", "2022-10-04", first="2022-04-04"),
    **_terms("CD10CXB", "2025-09-16", "2022-10-04", first="2022-04-04"),
    **_terms("CD5", "2022-06-16", "2022-04-04"),
    **_terms("CD5E", "2025-07-10", "2022-04-04"),
    **_terms("SCPX SCPXX", "2022-03-15", "2022-03-10"),
    **_terms("SCPXC", "2025-02-12", "2022-03-10"),
    **_terms("DFX", "2021-07-19", "2021-05-10"),
    **_terms("CPUS CCYS CCYX CNES", "2022-08-30", "2022-07-18"),
    **_terms("CMIS", "2022-12-22", "2022-07-18"),
    **_terms("SPBTC", "2021-05-03", "2014-01-01", 100),
    **_terms("SPBTCCC", "2022-02-04", "2014-01-03", 100),
    **_terms("SPETH", "2021-05-03", "2016-04-04", 100),
    **_terms("SPETHCC", "2022-02-04", "2016-04-04", 100),
    **_terms("SPCMC", "2021-05-03", "2017-02-28", 100),
    **_terms("SPCBDM SPCBLC SPCBXM SPCBXL", "2021-07-13", "2017-02-28", 100),
    **_terms("SPCLXM", "2021-07-13", "2017-12-18", 100),
    **_terms("SPCC5U SPCC10U", "2023-02-16", "2018-03-16"),
    **_terms("SPCC5 SPCC10", "2022-01-31", "2018-03-16"),
    **_terms("SPCC10S", "2022-09-20", "2018-03-16"),
    **_terms("SPCFI SPCDEFI", "2023-01-19", "2017-12-15", 100),
    **_terms("SPCFI15 SPCDF15", "2023-01-19", "2020-12-18"),
}
# The sector indices that change their rules in April 2026, and those that do not.
MOVING = ["SCPX", "SCPXC", "SCPXX", "DFX", "CPUS"]
STAYING = ["CCYS", "CCYX", "CNES", "CMIS"]
