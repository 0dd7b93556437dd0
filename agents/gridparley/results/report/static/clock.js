"use strict";

/** Labels an axis of Unix seconds in local time. `offsets` holds [since, offset, zone name]. */
class LocalClock {
  static MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec".split(" ");
  static STEPS = [1, 5, 15, 30, 60, 120, 180, 240, 360, 720, 1440, 2880, 5760, 10080, 20160].map(
    (minutes) => minutes * 60,
  );

  constructor(offsets) {
    this.offsets = offsets;
  }

  parts(seconds) {
    const [, offset, zone] = this.offsets.findLast(([since]) => since <= seconds) ?? this.offsets[0];
    const local = new Date((seconds + offset) * 1000);
    const day = `${local.getUTCDate()} ${LocalClock.MONTHS[local.getUTCMonth()]}`;
    return { day, time: local.toISOString().slice(11, 16), zone };
  }

  label(start, end) {
    const from = this.parts(start);
    if (end === undefined) return `${from.day} ${from.time} ${from.zone}`;
    const to = this.parts(end);
    const zone = from.zone === to.zone ? "" : ` ${from.zone}`;
    return `${from.day} ${from.time}${zone} – ${to.time} ${to.zone}`;
  }

  /** At most about `most` ticks on round local times. */
  ticks([start, end], most) {
    const least = (end - start) / Math.max(most, 2);
    const step = LocalClock.STEPS.find((s) => s >= least) ?? Math.ceil(least / 604800) * 604800;
    const tickvals = [];
    this.offsets.forEach(([since, offset], i) => {
      const from = i ? Math.max(since, start) : start;
      const until = Math.min(this.offsets[i + 1]?.[0] ?? Infinity, end + 1);
      for (let t = Math.ceil((from + offset) / step) * step - offset; t < until; t += step) {
        // The repeated autumn hour would put a second label on top of the first.
        if (!tickvals.length || t - tickvals.at(-1) > step / 2) tickvals.push(t);
      }
    });
    let before = {};
    const ticktext = tickvals.map((t) => {
      const now = this.parts(t);
      const isNewZone = before.zone && now.zone !== before.zone;
      const below = [now.day !== before.day && now.day, isNewZone && now.zone].filter(Boolean);
      before = now;
      return step >= 86400 ? now.day : [now.time, below.join(" ")].filter(Boolean).join("<br>");
    });
    return { tickvals, ticktext };
  }
}
