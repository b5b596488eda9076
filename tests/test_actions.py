"""Changes between reconstitutions, through all the machines, against figures worked by hand."""

import pytest

from indexsmith.core.labels import flag_names
from indexsmith.v1.submission_pb2 import Submission
from tests.actions import SCHEDULE, Run, action, market, ran, top_three
from tests.network import Network
from tests.support import market_day, payloads, submissions


class TestDeletion:
    def test_at_the_last_rate_the_others_keep_their_proportions(self):
        result = ran(market(action("delete", "02-05", asset="C"), feb05={"C": 4}, feb06={"A": 9, "C": 99}))
        # 1,200 at the deletion. A and B then go from 800 to 1,200.
        assert result.levels("02-04", "02-05", "02-06") == [1000, 1200, 1800]
        assert result.changes()[1].divisor_after == pytest.approx(800 / 1200)
        assert [each.weight for each in result.changes()[1].constituents] == [5 / 8, 3 / 8]

    @pytest.mark.parametrize(("price", "level"), [(0, 800), (0.5, 850)])
    def test_at_a_set_price_the_index_bears_the_loss(self, price, level):
        result = ran(market(action("delete", "02-05", asset="C", price=price), feb06={"A": 13}))
        assert result.levels("02-04", "02-05", "02-06") == [1000, level, 2 * level]
        assert "carried" not in flag_names(result.closes()["02-05"])

    def test_there_is_no_new_capping(self):
        capped = top_three(weighting={"method": "market-cap", "cap": 0.4})
        result = ran(market(action("delete", "02-05", asset="C")), capped)
        # The weights were 40%, 36% and 24%.
        assert [each.weight for each in result.changes()[1].constituents] == pytest.approx([40 / 76, 36 / 76])

    def test_it_reaches_children_but_not_parents(self):
        from_parent = ran(market(action("delete", "02-05", asset="C", index="TOP"), until="02-10"))
        from_child = ran(market(action("delete", "02-05", asset="C", index="KID"), until="02-10"))
        assert (from_parent.history(), from_parent.history("KID")) == (
            [("02-05", "delete", "AB")],
            [("02-05", "delete", "B")],
        )
        assert (from_child.history(), from_child.history("KID")) == ([], [("02-05", "delete", "B")])

    def test_the_asset_meets_the_next_review_as_a_newcomer(self):
        result = ran(market(action("delete", "02-05", asset="C")))
        assert (result.decision("02-29", "C").incumbent, result.decision("02-29", "B").incumbent) == (False, True)
        assert result.history()[-1] == ("02-29", "reconstitution", "ABC")

    @pytest.mark.parametrize("day", ["02-15", "02-20", "02-22", "02-26", "02-29"])
    def test_once_announced_it_does_not_come_back_with_that_reconstitution(self, day):
        result = ran(market(action("delete", day, asset="C"), mar01={"C": 50}))
        assert (result.history()[-1][2], result.levels("03-01")) == ("AB", [1000])

    @pytest.mark.parametrize(("minimum", "flagged"), [(2, False), (3, True)])
    def test_too_few_members_are_flagged(self, minimum, flagged):
        result = ran(market(action("delete", "02-05", asset="C")), top_three(monitoring={"min_members": minimum}))
        assert result.notices == ["Only 2 members are left, fewer than 3."] * flagged

    @pytest.mark.parametrize("day", ["02-05", "02-29"])
    def test_deletions_that_would_leave_nothing_are_dropped_with_their_prices(self, day):
        result = ran(market(*(action("delete", day, asset=asset, price=0) for asset in "BC")))
        assert (result.levels(day), result.levels(day, "03-05", index="KID")) == ([500], [1000, 1000])
        assert f"Nothing would be left after 'delete B' of 2024-{day}, 'delete C' of 2024-{day}" in result.notices[0]

    def test_deleting_an_asset_that_is_no_member_is_flagged_and_reaches_no_child(self):
        additions = [action("add", "02-02", asset="D", index="KID", supply=1)]
        result = ran(market(*additions, action("delete", "02-05", asset="D", index="TOP"), until="02-10"))
        assert result.history("KID") == [("02-02", "add", "BCD")]
        assert result.notices == ["'delete D' of 2024-02-05 is not carried out: it is not a member."]


class TestAddition:
    @pytest.mark.parametrize("size", [{"supply": 250}, {"weight": 0.2}])
    def test_by_supply_or_by_weight(self, size):
        result = ran(market(action("add", "02-05", asset="D", index="TOP", **size), feb06={"D": 2}))
        assert result.levels("02-05", "02-06") == [1000, 1200]
        assert result.changes()[1].divisor_after == pytest.approx(1.25)
        assert result.decision("02-29", "D").incumbent
        assert result.history("KID")[0][0] == "02-29"

    @pytest.mark.parametrize(("asset", "cause"), [("N", "it has no price"), ("A", "it is already a member")])
    def test_what_cannot_be_added_is_flagged(self, asset, cause):
        result = ran(market(action("add", "02-05", asset=asset, index="TOP", supply=1), until="02-10"))
        assert (result.history(), result.notices) == ([], [f"'add {asset}' of 2024-02-05 is not carried out: {cause}."])


class TestCommittee:
    @pytest.mark.parametrize("until", ["2024-02-29", ""])
    def test_an_exclusion_holds_from_the_next_reconstitution(self, until):
        result = ran(market(action("exclude", "02-01", asset="C", until=until, reason="no use"), until="03-29"))
        assert result.history()[0] == ("02-29", "reconstitution", "ABD")
        assert result.decision("02-29", "C").checks[-1].detail == "excluded by the committee from 2024-02-01 (no use)"
        assert result.decision("03-29", "C").checks[-1].rule == ("selection" if until else "committee")

    @pytest.mark.parametrize(
        ("day", "members"),
        [("02-15", "ABD"), ("02-16", "AB"), ("02-22", "AB"), ("02-23", "AB"), ("02-29", "AB"), ("03-01", "ABC")],
    )
    def test_after_the_announcement_an_exclusion_strikes_the_asset_and_seats_no_other(self, day, members):
        result = ran(market(action("exclude", day, asset="C", index="TOP")))
        assert (result.history(), result.history("KID")[0][2]) == ([("02-29", "reconstitution", members)], members[1:])

    def test_an_exclusion_can_be_withdrawn_for_later_reviews(self):
        feed = submissions(top_three(), market(action("exclude", "02-01", asset="A"), until="03-29"))
        feed.insert(-20, Submission(actions=[action("exclude", "02-01", asset="A", withdrawn=True)]))
        assert [each[2] for each in Run(Network().submit(*feed).settle().events).history()] == ["BCD", "ABC"]

    def test_a_relaxation_after_the_announcement_is_for_the_next_review(self):
        strict = top_three(screens=[{"rule": "min-market-cap", "newcomer": 300, "incumbent": 300}])
        result = ran(market(action("relax", "02-16", index="TOP", rule="min-market-cap"), until="03-29"), strict)
        assert [each[2] for each in result.history()] == ["AB", "ABC"]
        assert "The review for 2024-02-29 is over, so 'relax' of 2024-02-16 does not change it." in result.notices

    @pytest.mark.parametrize(("asset", "members"), [("C", "ABC"), ("", "ABC"), ("D", "ABD")])
    def test_a_relaxation_waives_one_rule_for_one_review(self, asset, members):
        strict = top_three(screens=[{"rule": "min-market-cap", "newcomer": 300, "incumbent": 300}])
        result = ran(
            market(action("relax", "02-01", index="TOP", rule="min-market-cap", asset=asset), until="03-29"), strict
        )
        assert [each[2] for each in result.history()] == [members, "AB"]
        assert (
            "needs 300 as a newcomer; waived by the committee"
            in result.decision("02-29", members[-1]).checks[-2].detail
        )

    @pytest.mark.parametrize("new_date", ["02-27", "03-04"])
    @pytest.mark.parametrize("days_in", [0, 38, 46], ids=["in advance", "announced", "weighted"])
    def test_a_moved_date_takes_the_children_along(self, new_date, days_in):
        feed = submissions(top_three(), market(feb10={"D": 4}))
        feed.insert(
            2 + days_in, Submission(actions=[action("move", "02-29", index="TOP", new_date=f"2024-{new_date}")])
        )
        result = Run(Network().submit(*feed).settle().events)
        assert (result.history(), result.history("KID")) == (
            [(new_date, "reconstitution", "ABD")],
            [(new_date, "reconstitution", "BD")],
        )
        assert result.notices == []
        assert not any("overdue" in flag_names(level) for level in result.closes().values())

    def test_no_levels_while_suspended_and_none_lost_after(self):
        pause = [action("suspend", "02-27", index="TOP", reason="A hack."), action("resume", "03-02", index="TOP")]
        result = ran(market(*pause, feb28={"A": 10}))
        assert list(result.closes())[-5:] == ["02-26", "03-02", "03-03", "03-04", "03-05"]
        assert result.levels("02-26", "03-02") == [1000, 1500]
        assert [each[1] for each in result.history()] == ["suspend", "reconstitution", "resume"]
        assert [level.sequence for level in result.closes().values()] == list(range(1, len(result.closes()) + 1))
        assert "02-28" in result.closes("KID")
        assert result.notices[0] == "Publication is suspended from 2024-02-27T00:00:00Z. A hack."


class TestAssetEvents:
    @pytest.mark.parametrize("day", ["02-05", "02-15", "02-22", "02-23", "02-29"])
    def test_a_redenomination_moves_nothing(self, day):
        def supplies(today):
            return {"A": 1000} if today >= day else None

        change = {f"feb{day[3:]}": {"A": 0.5}, "mar02": {"A": 1}}
        result = ran(market(action("redenominate", day, asset="A", ratio=10), supplies=supplies, **change))
        assert {level.text for key, level in result.closes().items() if key < "03-02"} == {"1000.00"}
        assert result.levels("03-02") == [1500]

    def test_a_price_that_is_carried_across_a_redenomination_is_restated(self):
        result = ran(market(action("redenominate", "02-05", asset="A", ratio=10), feb04={"A": None}, mar02={"A": 1}))
        assert result.levels("02-05", "02-29") == [1000, 1000]

    def test_a_review_restates_the_price_and_the_supply_from_before_a_redenomination(self):
        # A's last row is in the old units, the day before the weights are set.
        data = market(action("redenominate", "02-22", asset="A", ratio=10), until="02-22")
        data.days[-1] = market_day("2024-02-22", {"B": 3, "C": 2})
        *_, composition = (each for each in payloads(ran(data).events, "composition") if each.index == "TOP")
        first = composition.constituents[0]
        assert (first.price, first.supply, first.weight) == (0.5, 1000, 0.5)

    def test_by_default_a_fork_changes_nothing_and_goes_to_the_committee(self):
        result = ran(market(action("fork", "02-05", asset="A", new_asset="N"), feb05={"A": 4, "N": 1}, until="02-10"))
        assert result.levels("02-05") == [900]
        assert result.notices == ["'fork A' of 2024-02-05 creates N, which the index does not take."]

    def test_a_fork_that_the_committee_takes_keeps_the_value_in_the_index(self):
        fork = action("fork", "02-05", asset="A", new_asset="N", ratio=2)
        result = ran(market(fork, feb05={"A": 4, "N": 0.5}, feb06={"N": 1}))
        assert result.levels("02-04", "02-05", "02-06") == [1000, 1000, 1100]
        assert result.history()[0] == ("02-05", "fork", "ABCN")
        assert result.decision("02-29", "N").incumbent

    @pytest.mark.parametrize(
        ("prices", "levels"),
        [
            pytest.param(
                {"feb05": {"N": 1.25}, "feb06": {"N": 2.5, "C": None}}, [1000, 1000 * 1300 / 1050], id="both trade"
            ),
            pytest.param({"feb05": {"N": 1.25, "C": None}, "feb06": {"N": 2.5}}, [1050, 1300], id="only the new one"),
            pytest.param({"feb06": {"N": 2.5, "C": None}}, [1000, 1300], id="only the old one"),
        ],
    )
    def test_a_migration(self, prices, levels):
        result = ran(market(action("migrate", "02-05", asset="C", new_asset="N", ratio=2), until="02-10", **prices))
        assert result.levels("02-05", "02-06") == levels
        assert result.history() == [("02-05", "migrate", "ABN")]

    @pytest.mark.parametrize("day", ["02-05", "02-20", "02-26"])
    def test_the_new_token_inherits_the_seat_and_the_history_of_the_old(self, day):
        screens = [{"rule": "listing-age", "days": 8}, {"rule": "traded-daily", "days": 8}]
        prices = {"feb02": {"D": 2.5}, f"feb{day[3:]}": {"N": 2}, "mar01": {"N": 4}}
        data = market(action("migrate", day, asset="C", new_asset="N", ratio=1), until="03-29", **prices)
        result = ran(data, top_three(screens=screens, schedule=SCHEDULE))
        assert result.history()[1] == ("02-29", "reconstitution", "ABN")
        assert result.levels("02-29", "03-01") == [1000, 1200]
        assert result.decision("03-29", "C").checks[-1].detail == "now N"
