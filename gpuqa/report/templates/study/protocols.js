// Each protocol lists its trials, and runs one: `record` keeps a row, and `earlier` holds those kept so far.

const SLIDER_STEPS = { ArrowLeft: -5, ArrowDown: -5, ArrowRight: 5, ArrowUp: 5 };
const question = document.getElementById("question");
const slider = document.getElementById("slider");

function ask() {
  question.reset();
  question.hidden = false;
  question.querySelector("button").focus();
  return new Promise((resolve) => {
    question.onsubmit = (event) => {
      event.preventDefault();
      question.hidden = true;
      resolve(new FormData(question).get("answer"));
    };
  });
}

const PROTOCOLS = {
  dsis: {
    trials: () => STUDY.clips,
    async run(clip, { announce, record }) {
      announce("original");
      const original = await playClips([STUDY.original]);
      announce("test version");
      const test = await playClips([clip]);
      announce();
      const dropped = Math.max(original.dropped, test.dropped);
      record({ stimulus: clip, rating: Number(await ask()), dropped_percent: dropped });
    },
  },

  pairs: {
    trials: () => STUDY.clips.flatMap((left) => STUDY.clips.filter((right) => right !== left).map((right) => [left, right])),
    async run([left, right], { record }) {
      const played = await playClips([left, right]);
      const chosen = { left, right }[await ask()];
      record({ left, right, chosen, dropped_percent: played.dropped, lag_frames: played.lag });
    },
  },

  sscqe: {
    trials: () => STUDY.clips,
    async run(clip, { record, store, earlier }) {
      const times = STUDY.sample_times;
      let taken = earlier.length; // After a reload, the clip goes on from the last sample.
      slider.value = earlier.at(-1)?.rating ?? 50;
      slider.disabled = false;
      slider.focus();
      const sample = (seconds) => {
        while (taken < times.length && times[taken] <= seconds) {
          record({ stimulus: clip, time_s: times[taken++], rating: slider.valueAsNumber, dropped_percent: droppedPercent(stage.firstChild) });
          store();
        }
      };
      if (taken < times.length) await playClips([clip], { from: times[taken - 1] ?? 0, onTime: sample });
      slider.disabled = true;
      await ask();
    },
  },
};

addEventListener("keydown", (event) => {
  if (event.ctrlKey || event.metaKey || event.altKey || document.getElementById("trial").hidden) return;
  const answer = [...question.querySelectorAll("input")].find((input) => input.dataset.key === event.key);
  if (answer && !question.hidden) {
    event.preventDefault();
    answer.checked = true;
    answer.focus();
  } else if (slider && !slider.disabled && event.key in SLIDER_STEPS) {
    event.preventDefault();
    slider.valueAsNumber += SLIDER_STEPS[event.key];
  }
});
