// Plays one clip, or two in step, with one screen pixel for each of the clip's, if those are square.

const GREY_MS = 1000;
const GAP_PIXELS = 24;
const stage = document.getElementById("stage");

function sleep(milliseconds) {
  return new Promise((resolve) => setTimeout(resolve, milliseconds));
}

// Whole device pixels from the page's corner: between two of them, the browser would resample the picture.
function layOutStage() {
  const toCss = (pixels) => `${pixels / devicePixelRatio}px`;
  const clips = STUDY.protocol === "pairs" ? 2 : 1;
  const width = clips * STUDY.width + (clips - 1) * GAP_PIXELS;
  Object.assign(stage.style, { width: toCss(width), height: toCss(STUDY.height), gap: toCss(GAP_PIXELS), left: 0, top: 0 });
  for (const video of stage.children) Object.assign(video.style, { width: toCss(STUDY.width), height: "100%" });
  const corner = stage.getBoundingClientRect();
  const toWhole = (position) => toCss(-((position * devicePixelRatio) % 1));
  Object.assign(stage.style, { left: toWhole(corner.left), top: toWhole(corner.top) });

  const height = STUDY.height + (STUDY.protocol === "sscqe" ? 70 * devicePixelRatio : 0);
  const fits = width <= innerWidth * devicePixelRatio + 1 && height <= innerHeight * devicePixelRatio + 1;
  Object.assign(document.getElementById("too-small"), {
    hidden: fits,
    textContent: `The test needs a window of ${width} by ${Math.ceil(height)} pixels. Press F11, or use a larger screen.`,
  });
}

function whenever(video, event) {
  return new Promise((resolve, reject) => {
    const fail = () => reject(new Error(video.error.message));
    video.addEventListener(event, resolve, { once: true });
    video.addEventListener("error", fail, { once: true });
    if (video.error) fail(); // It may have failed during the grey pause, when nothing listened.
  });
}

async function loadClip(name, seconds) {
  const video = document.createElement("video");
  Object.assign(video, { muted: true, playsInline: true, preload: "auto", disablePictureInPicture: true });
  video.src = `clips/${name}.webm`;
  stage.append(video);
  await whenever(video, "canplaythrough");
  if (seconds > 0) {
    video.currentTime = seconds;
    await whenever(video, "seeked");
  }
  return video;
}

// The clip that leads slows down until the other has caught up, and waits if the other has stalled.
function keepInStep(videos) {
  const slowest = Math.min(...videos.map((video) => video.currentTime));
  const leads = videos.map((video) => (video.currentTime - slowest) * STUDY.fps);
  videos.forEach((video, index) => {
    const rate = leads[index] > 1.5 ? 0 : leads[index] > 0.2 ? 0.9 : 1;
    if (video.playbackRate !== rate) video.playbackRate = rate;
  });
  return Math.max(...leads);
}

function droppedPercent(video) {
  const quality = video.getVideoPlaybackQuality();
  return Math.round((100 * quality.droppedVideoFrames) / Math.max(quality.totalVideoFrames, 1));
}

// Resolves when every clip has played to its end, with how well they played.
async function playClips(names, { from = 0, onTime = () => {} } = {}) {
  const [videos] = await Promise.all([Promise.all(names.map((name) => loadClip(name, from))), sleep(GREY_MS)]);
  layOutStage();
  stage.classList.add("showing");
  let lag = 0;
  const watch = () => {
    for (const video of videos) {
      if (document.hidden) video.pause(); // Nobody is watching.
      else if (video.paused && !video.ended) video.play().catch(refusePlayback);
    }
    lag = Math.max(lag, keepInStep(videos));
    onTime(videos[0].currentTime);
  };
  const timer = setInterval(watch, 10);
  try {
    await Promise.all(videos.map((video) => whenever(video, "ended")));
    onTime(Infinity);
    return { dropped: Math.max(...videos.map(droppedPercent)), lag: Math.round(lag * 10) / 10 };
  } finally {
    clearInterval(timer);
    stage.classList.remove("showing");
    for (const video of videos) {
      video.removeAttribute("src");
      video.load(); // Frees the decoder now.
      video.remove();
    }
  }
}

function refusePlayback(error) {
  if (error.name === "NotAllowedError") warn("This browser blocks the clips. Allow it to play video on this page.");
}

addEventListener("resize", layOutStage);
stage.addEventListener("contextmenu", (event) => event.preventDefault()); // Its menu could skip to the end.
