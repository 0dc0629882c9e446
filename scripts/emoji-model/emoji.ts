// The emoji that the model learns. The pictures are Twemoji's (CC BY 4.0), and the words are those of Unicode's CLDR.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { dataPackage } from '../data-package.js';
import { ICON_SETS, readIconSet } from '../icon-sets.js';

export interface Emoji {
  name: string;
  keywords: string[];
  file: string;
}

const GROUPS = /^(face-|cat-face|food-fruit)/;
const OTHERS =
  `red heart, broken heart, sparkling heart, heart with arrow, monkey face, dog face, wolf, fox, raccoon,
cat face, lion, tiger face, horse face, unicorn, cow face, pig face, mouse face, hamster, rabbit face, bear, koala, panda,
elephant, frog, chicken, penguin, owl, duck, bird, turtle, snake, dragon face, T-Rex, whale, dolphin, fish, octopus, crab,
butterfly, honeybee, lady beetle, snail, rose, sunflower, tulip, cherry blossom, evergreen tree, deciduous tree, palm tree,
cactus, four leaf clover, maple leaf, mushroom, carrot, avocado, pizza, hamburger, french fries, doughnut, cookie,
birthday cake, soft ice cream, hot beverage, beer mug, sun, crescent moon, star, cloud with rain, rainbow, fire, droplet,
snowman, high voltage, umbrella, ringed planet, globe showing Americas, mountain, house, castle, automobile, bus, bicycle,
airplane, rocket, sailboat, soccer ball, basketball, balloon, wrapped gift, jack-o-lantern, trophy, crown, gem stone, key,
light bulb, guitar, closed book, alarm clock, thumbs up, waving hand, eyes, baby, man, woman, Santa Claus`.split(
    /,\s/,
  );

const plainCode = (code: string): string => code.replaceAll('-FE0F', '');

export function listEmoji(): Emoji[] {
  const { source, entries } = readIconSet('twemoji');
  const words: { hexcode: string; label: string; tags: string[] }[] = JSON.parse(
    readFileSync(join(dataPackage('emojibase-data', '17.0.0'), 'en/data.json'), 'utf8'),
  );
  const described = new Map(words.map((entry) => [plainCode(entry.hexcode), entry]));
  return entries.flatMap((entry) => {
    const icon = ICON_SETS.twemoji.icon(entry);
    const { label, tags } = described.get(plainCode(entry.unified)) ?? { label: '', tags: [] };
    if (!icon || !(GROUPS.test(entry.subcategory) || OTHERS.includes(label))) return [];
    return {
      name: label.toLowerCase().replace(/[^a-z]+/g, ' '),
      keywords: tags.filter((tag) => /^[a-z]{3,}$/.test(tag)),
      file: join(source, icon.file),
    };
  });
}
