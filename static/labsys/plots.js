// What all plots share: the page's colours, and Plotly's settings.

export const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();

export const palette = () =>
  document.documentElement.dataset.theme === "dark"
    ? ["#6faaf7", "#f7a25e", "#6fd6a0", "#ee8cc9", "#c3a6ff", "#e8d66b", "#6fd8e6", "#ff958c"]
    : ["#1f63c4", "#c4560a", "#12805a", "#a62c7a", "#6b46c1", "#8a7500", "#0c7f92", "#b3261e"];

export const CONFIG = {
  responsive: true,
  displaylogo: false,
  showTips: false,
  showSendToCloud: false,
  modeBarButtons: [["zoom2d", "pan2d", "toImage"]],
};

// Plotly reads tags in any text, and users' text must stay text.
export const plain = (text) => String(text).replaceAll("&", "&amp;").replaceAll("<", "&lt;");

export const axis = (title, more = {}) => ({
  title: { text: plain(title), standoff: 8 },
  gridcolor: colour("line"),
  linecolor: colour("edge"),
  zeroline: false,
  automargin: true,
  exponentformat: "none",
  ...more,
});

export const baseLayout = () => ({
  paper_bgcolor: colour("card"),
  plot_bgcolor: colour("card"),
  font: { color: colour("text"), family: getComputedStyle(document.body).fontFamily, size: 12 },
  hoverlabel: { bgcolor: colour("card"), bordercolor: colour("edge"), font: { color: colour("text") } },
  margin: { l: 60, r: 12, t: 12, b: 40 },
  modebar: { bgcolor: "rgba(0,0,0,0)", color: colour("muted"), activecolor: colour("accent") },
});
