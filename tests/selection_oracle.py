"""The members of the sector and S&P indices, worked out with pandas straight from the texts.

It shares no code with the package. It is given each review's dates, and the members of CMI.
"""

import numpy as np
import pandas as pd

SECTORS = {
    "SCPX": "Smart Contract Platform",
    "DFX": "DeFi",
    "CPUS": "Computing",
    "CCYS": "Currency",
    "CNES": "Culture & Entertainment",
}
DEFI_CODES = "200580 201005 203003 203005 401005 402010 402015 402020 402030 402033 402035".split()  # noqa: SIM905


class SelectionOracle:
    def __init__(self, daily, assets):
        rows = pd.read_parquet(daily).assign(date=lambda each: pd.to_datetime(each["date"]))
        self.prices, self.caps, self.volumes = (
            rows.pivot(index="date", columns="asset", values=name).asfreq("D").where(lambda each: each > 0)
            for name in ("price", "market_cap", "volume_usd")
        )
        self.first_prices = self.prices.apply(pd.Series.first_valid_index)
        self.rows = pd.read_csv(assets, keep_default_na=False).sort_values("effective_from")

    def market(self, reference, first_day):
        """Largest first, with the facts of the day."""
        window = self.volumes.reindex(pd.date_range(first_day, reference)).fillna(0)
        figures = {"cap": self.caps.loc[reference], "volume": window.median(), "days": (window > 0).sum()}
        ranked = (
            pd.DataFrame(figures).dropna().rename_axis("asset").sort_values(["cap", "asset"], ascending=[False, True])
        )
        facts = self.rows[self.rows["effective_from"] <= reference].groupby("asset").last()
        return ranked.assign(rank=np.arange(len(ranked)) + 1).join(facts, how="inner").sort_values("rank")

    def sector(self, symbol, reference, effective, incumbents, watchlist, cmi):
        """The members and the next watchlist."""
        market = self.market(reference, pd.Timestamp(reference) - pd.Timedelta(days=29))
        eligible = (market["rank"] <= 200) & (market["sector"] == SECTORS[symbol]) & market["coinbase_custody"]
        pool = market[eligible & ~market["flags"].str.contains("meme") & (market["days"] > 0)].head(20)
        ratio = np.minimum(pool["cap"] / pool["cap"].median(), pool["volume"] / pool["volume"].median())
        left = [
            asset
            for asset in pool.index[pool["exchange_count"] >= 3]
            if (effective < "2022-12-21" or asset in cmi) and (watchlist is None or asset in [*watchlist, *incumbents])
        ]
        members = [asset for asset in left if ratio[asset] >= (1 if asset in incumbents else 1.2)]
        if len(members) < 6:
            members = [asset for asset in left if ratio[asset] >= 1]
        members = members[:10] + [asset for asset in left if asset not in members][: max(0, 5 - len(members))]
        members.sort(key=left.index)
        buffer = 0.01 if effective < "2022-07" and symbol != "DFX" else 0.008
        while len(members) > 5:
            weights = pool["cap"][members] / pool["cap"][members].sum()
            if all(weights[asset] >= (buffer if asset in incumbents else 0.01) for asset in members):
                break
            members.pop()
        return set(members), [asset for asset in pool.index[ratio >= 1] if asset not in members]

    def broad_market(self, reference, incumbents):
        first_day = pd.Timestamp(reference) + pd.Timedelta(days=1) - pd.DateOffset(months=3)
        market = self.market(reference, first_day)
        lenience = np.where(market.index.isin(incumbents), 0.8, 1)
        return market[
            ~market["flags"].str.contains("stablecoin|pegged|wrapped|staked")
            & (self.first_prices[market.index] <= first_day)
            & (market["days"] >= 60)
            & (market["cap"] >= 1e7 * lenience)
            & (market["volume"] >= 1e5 * lenience)
        ]

    def size_classes(self, broad, reference, previous):
        """Each asset's initial and final class, as 2 for large, 1 for mid and 0 for small."""
        week = self.prices[broad.index].ffill().loc[:reference].tail(7)
        supplies = (self.caps / self.prices)[broad.index].ffill().loc[reference]
        logs = np.log(week.median() * supplies).sort_values(ascending=False)
        large = (logs.expanding().mean().shift() - logs).fillna(0)
        small = (logs - logs[::-1].expanding().mean().shift()).fillna(0)[logs.index]
        mid = (logs - logs[large >= small].max()).abs()
        is_large = ((large < mid) | (logs == logs.max())).cummin()
        initial = is_large.astype(int) + (is_large | (mid < small)).cummin()
        distances, final = {2: large, 1: mid, 0: small}, initial.copy()
        changing = [asset for asset in logs.index if asset in previous and initial[asset] not in previous[asset]]
        clear = [each for each in changing if distances[initial[each]][each] < 0.8 * distances[previous[each][1]][each]]
        for asset in changing:
            direction = np.sign(initial[asset] - previous[asset][1])
            peers = [each for each in clear if (initial[each], previous[each]) == (initial[asset], previous[asset])]
            if not any(direction * (logs[asset] - logs[each]) >= 0 for each in peers):
                final[asset] = previous[asset][1]
        final[(final == 2) & ((broad["volume"] < 1e6) | (broad["exchange_count"] < 3))[final.index]] = 1
        return {asset: (initial[asset], final[asset]) for asset in logs.index}

    @staticmethod
    def subsets(broad):
        codes = broad["ldacs"].astype(str).str.split(";").map(lambda each: set(each[:2]))
        is_defi = codes.map(
            lambda each: bool(each & {f"1030{code}" for code in DEFI_CODES}) and "1030402005" not in each
        )
        return {
            "SPCFI": broad[codes.map(lambda each: any(code[:6] in ("103020", "103040") for code in each))],
            "SPCDEFI": broad[is_defi & broad["flags"].str.contains("governance")],
        }

    @staticmethod
    def top(market, count, incumbents):
        is_liquid = market["volume"] >= np.where(market.index.isin(incumbents), 5e5, 1e6)
        ranked = list(market.index[is_liquid & (market["custodian_count"] >= 2)])
        buffered = [asset for asset in ranked[: count * 6 // 5] if asset in incumbents]
        order = ranked[: count * 4 // 5] + buffered + [asset for asset in ranked if asset not in incumbents]
        return set(list(dict.fromkeys(order))[:count])
