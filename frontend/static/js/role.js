/** What the fleet's state means for the person at this page. */
/** @import { Fleet, QueueEntry, Welcome } from "./messages.js" */

/**
 * @typedef {object} Role
 * @property {boolean} canDrive
 * @property {boolean} isAdministrator
 * @property {boolean} isAway
 * @property {QueueEntry[]} calls The requests meant for them. A viewer is told of all.
 * @property {(robot: number) => boolean} mayDrive
 */

/** @param {Fleet | null} fleet @param {Welcome | null} welcome @returns {Role} */
export function roleIn(fleet, welcome) {
  const canDrive = welcome?.can_drive ?? false;
  const me = fleet?.team.find(({ username }) => username === welcome?.username);
  return {
    canDrive,
    isAdministrator: welcome?.is_administrator ?? false,
    isAway: me?.is_away ?? false,
    calls: fleet?.queue.filter((entry) => !canDrive || (me && entry.offered_to.includes(me.username))) ?? [],
    mayDrive: (robot) => Boolean(me) && (me?.robots?.includes(robot) ?? true),
  };
}
