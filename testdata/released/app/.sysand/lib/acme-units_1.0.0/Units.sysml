package Units;
