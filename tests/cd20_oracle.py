"""CD20 from its methodology in one pass over data frames. It shares no code with the package."""

import pandas as pd

BARRED = {"wrapped", "pegged", "staked", "gas", "security"}


class Oracle:
    def __init__(self, daily_path, assets_path):
        daily = pd.read_parquet(daily_path).assign(date=lambda frame: pd.to_datetime(frame["date"]))
        wide = daily.pivot(index="date", columns="asset").asfreq("D")
        self.caps = wide["market_cap"].where(wide["market_cap"] > 0)
        self.volumes = wide["volume_usd"].clip(lower=0).fillna(0)
        self.supplies = (self.caps / wide["price"]).ffill()
        self.prices = wide["price"].ffill()
        self.facts = pd.read_csv(assets_path, keep_default_na=False).sort_values("effective_from")

    def _facts_on(self, day):
        facts = self.facts[self.facts["effective_from"] <= day].groupby("asset").last()
        return {asset: set(flags.split(";")) for asset, flags in facts["flags"].items()}, facts["exchange_count"]

    def top_250(self, day, min_exchanges):
        flags, exchanges = self._facts_on(day)
        ranked = self.caps.loc[day].dropna().sort_values(ascending=False, kind="stable").index
        counted = [
            a for a in ranked if a not in flags or ("stablecoin" not in flags[a] and exchanges[a] >= min_exchanges)
        ]
        return [asset for asset in counted[:250] if asset in flags]

    def members(self, reference, effective, parent_reference, incumbents, buffer):
        pool = self.top_250(reference, 0) if effective >= "2025" else self.top_250(parent_reference, 2)
        pool = list(self.caps.loc[reference, pool].dropna().index)
        if effective >= "2022-10":
            flags, exchanges = self._facts_on(reference)
            barred = BARRED | ({"meme", "privacy"} if effective >= "2024-07" else set())
            window = self.volumes.loc[:reference].tail(90)
            pool = [
                asset
                for asset in pool
                if not flags[asset] & barred
                and exchanges[asset] >= 3
                and pd.notna(self.prices.at[window.index[0], asset])
                and window[asset].tail(30).min() > 0
            ]
            ranks = window[pool].median().rank(ascending=False)
            pool = [asset for asset in pool if ranks[asset] <= (50 if asset in incumbents else 40)]
        count, upper, lower = buffer
        ranked = list(self.caps.loc[reference, pool].sort_values(ascending=False).index)
        kept = [asset for asset in ranked[upper:lower] if asset in incumbents]
        return (ranked[:upper] + kept + [asset for asset in ranked[upper:] if asset not in incumbents])[:count]

    def weights(self, members, day, largest_cap, cap):
        """Finds by bisection the one multiple of size that, cut off at the limits, sums to one."""
        sizes = self.prices.loc[day, members] * self.supplies.loc[day, members]
        sizes /= sizes.sum()
        limits = pd.Series(cap, sizes.index).where(sizes < sizes.max(), largest_cap)
        low, high = 0.0, 1e4
        for _ in range(80):
            middle = (low + high) / 2
            low, high = (middle, high) if (sizes * middle).clip(upper=limits).sum() < 1 else (low, middle)
        return (sizes * high).clip(upper=limits)

    def levels(self, reviews):
        """`reviews` gives the weighting date and weights for each effective date."""
        growth = pd.Series(1.0, self.prices.loc[min(reviews) :].index)
        for effective, (weighting, weights) in reviews.items():
            value = self.prices.loc[effective:, weights.index] @ (weights / self.prices.loc[weighting, weights.index])
            growth.loc[effective:] = growth[effective] * value / value.iloc[0]
        return 1000 * growth / growth["2022-10-04"]
