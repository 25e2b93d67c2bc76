"""Offers each of Meta-World's 50 tasks in both forms."""

from setuptools import setup

TASKS = """
assembly basketball bin_picking box_close button_press_topdown button_press_topdown_wall
button_press button_press_wall coffee_button coffee_pull coffee_push dial_turn disassemble
door_close door_lock door_open door_unlock drawer_close drawer_open faucet_close faucet_open
hammer hand_insert handle_press_side handle_press handle_pull_side handle_pull lever_pull
peg_insert_side peg_unplug_side pick_out_of_hole pick_place pick_place_wall plate_slide_back_side
plate_slide_back plate_slide_side plate_slide push_back push push_wall reach reach_wall
shelf_place soccer stick_pull stick_push sweep_into sweep window_close window_open
"""
NAMES = [task + form for task in TASKS.split() for form in ("", "_nameless")]

setup(entry_points={"thriftyweb.tasks": [f"metaworld_{n} = metaworld_tasks:{n}" for n in NAMES]})
