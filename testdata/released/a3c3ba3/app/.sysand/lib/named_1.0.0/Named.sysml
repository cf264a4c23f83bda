package Named;
