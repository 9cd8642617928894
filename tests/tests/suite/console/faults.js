// Returns what is wrong with the open page.
const all = selector => [...document.querySelectorAll(selector)];
const overlap = (a, b) => a.left < b.right && b.left < a.right && a.top < b.bottom && b.top < a.bottom;
const boxes = all(".node rect").map(box => box.getBoundingClientRect());
const isLabelled = field => field.labels.length > 0 || field.ariaLabel;
return [
  ...all("script, [style], [onerror], main img").map(it => `foreign markup: ${it.outerHTML}`),
  ...all("input:not([type=hidden]), select, textarea").filter(it => !isLabelled(it)).map(it => `no label: ${it.name}`),
  ...boxes.filter(box => boxes.some(other => other !== box && overlap(box, other))).map(() => "boxes overlap"),
  ...(document.documentElement.scrollWidth > innerWidth ? ["the page scrolls sideways"] : []),
  ...(innerWidth < 700 ? all(".card").filter(it => it.scrollWidth > it.clientWidth).map(it => `a card scrolls: ${it.id}`) : []),
  ...(document.cookie ? ["a script can read a cookie"] : []),
];
