/** This process clears up after a powercut that was killed. See leftovers.ts. */
import { reclaim } from './leftovers.ts';

reclaim(process.argv[2]);
