import pytest

from tests.app.support import PYTHON, beside_the_plan, download, page_of, plan_of, sample, sheets_of


@pytest.mark.filterwarnings("ignore::dsopt.ScheduleWarning")
def test_a_week_is_planned_from_a_waiting_list_and_blocks_with_the_menus_left_alone():
    files = {
        "file": sample("theatre.csv"),
        "cases": sample("waiting_list.csv"),
        "rooms": sample("blocks.csv"),
    }
    page = page_of("rooms", files)
    week = plan_of(page).alternatives["postpone"]
    assert week.is_week and week.postponed and week.cases.due is not None and not week.joint
    shown = beside_the_plan(page)
    assert "Monday 8 April 2024" in shown and "Cases that wait" in shown and not PYTHON.search(shown)
    assert len(sheets_of(download(page, "xlsx"))["Postponed"]) == len(week.postponed)
