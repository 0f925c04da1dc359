// A search for a public name puts its entry in the reference first: a function before a method.

const ABOVE_ALL = 1000; // Sphinx's own scores are at most 100.

document.addEventListener("DOMContentLoaded", () => {
  if (!window.Scorer) return;
  Scorer.score = ([, title, , , score, , kind]) => {
    const query = new URLSearchParams(location.search).get("q") ?? "";
    const name = query.trim().replace(/^gb\./, "gbcore.");
    const isNamed = kind === "object" && `.${title}`.endsWith(`.${name}`);
    const isMember = /\.[A-Z]\w*\./.test(title);
    return isNamed ? ABOVE_ALL - title.split(".").length - isMember : score;
  };
});
